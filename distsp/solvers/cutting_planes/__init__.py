"""Cutting planes for one mixed-integer program, which hold whatever its costs are."""
