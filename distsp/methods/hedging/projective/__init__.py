"""Asynchronous projective hedging."""
