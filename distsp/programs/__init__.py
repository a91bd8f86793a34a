"""Deterministic programs, in the batches that solvers take, and how they are assembled."""
