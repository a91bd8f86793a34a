"""Bundles of scenarios: their programs, their consensus, and the bounds that they give."""
