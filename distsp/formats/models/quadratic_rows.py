"""Convex quadratic constraints, checked and factored."""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.errors import InputError
from distsp.problem.stage import QuadraticRow

EIGENVALUE_TOLERANCE = 1e-10  # of the largest


def quadratic_row(row: int, name: str, first: Ints, second: Ints, values: Floats) -> QuadraticRow:
    """The row of the products values · u[first] · u[second], whose sum must be convex."""
    columns, at = np.unique([first, second], return_inverse=True)
    matrix = np.zeros((len(columns),) * 2)
    np.add.at(matrix, tuple(at.reshape(2, -1)), values)
    eigenvalues, vectors = np.linalg.eigh(matrix + matrix.T)
    noise = EIGENVALUE_TOLERANCE * np.abs(eigenvalues).max(initial=0.0)
    if (eigenvalues < -noise).any():
        raise InputError(f"constraint {name} is quadratic and not convex")
    kept = eigenvalues > noise
    return QuadraticRow(row, columns, (vectors[:, kept] * np.sqrt(eigenvalues[kept])).T)
