"""A kernel gives solutions of the whole program, and never a bound."""

import math
from dataclasses import replace

import numpy as np
import pytest

from distsp import from_arrays
from distsp.heuristics.kernel_search import search_kernel
from distsp.methods.ef import WholeProgram
from tests.solvers.test_integer_libraries import EXACT
from tests.support.designs import network
from tests.support.modelled import stage


class Listener(list):
    def see(self, bound, objective, x=None):
        self.append((bound, objective, x))


def covering(cost, sizes, need, upper=9):
    only = stage(cost, [sizes], None, need, need + np.zeros(1), 0, upper, integer=True)
    return WholeProgram(from_arrays([only])._problem).program


def test_it_misses_an_optimum_that_the_relaxation_does_not_use():
    program = replace(covering([10, 7, 50], [10, 6, 1], 12), row_upper=np.full((1, 1), np.inf))
    assert search_kernel(program, EXACT, heard := Listener()).tolist() == [[2, 0, 0]]
    assert heard[-1][1] == pytest.approx(20)  # where two of the second cost 14
    assert {bound for bound, *_ in heard} == {-math.inf}


@pytest.mark.parametrize(
    "program",
    [
        covering([10, 7, 50], [10, 6, 1], 12),  # only the whole has a solution
        covering([1, 2, 3], [1, 1, 1], 3, upper=1),  # the kernel is the whole
        covering([1, 2, 3], [1, 1, 1], 4, upper=1),  # nothing is feasible
    ],
)
def test_a_kernel_that_is_of_no_use_tells_nothing(program):
    assert search_kernel(program, EXACT, heard := Listener()) is None and not heard


@pytest.mark.parametrize("seed", range(3))
def test_its_designs_are_feasible(seed):
    program = WholeProgram(network(seed, arcs=40)).program
    x = search_kernel(program, EXACT, heard := Listener())
    rows = program.matrix.times(x)
    assert (program.row_lower - 1e-6 <= rows).all() and (rows <= program.row_upper + 1e-6).all()
    assert heard[-1][1] == pytest.approx(program.objective_at(x)[0])
