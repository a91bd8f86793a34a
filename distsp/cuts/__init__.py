"""Cutting planes: their kinds, the pools that keep them, and the programs that they enter."""
