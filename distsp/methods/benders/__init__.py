"""Benders decomposition: nested, and with integers."""
