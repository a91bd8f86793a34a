"""Depth-first branch and bound for small MILPs, in which weak duality proves every step."""
