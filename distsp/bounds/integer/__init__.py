"""Bounds, vertices and policies for problems with integer variables."""
