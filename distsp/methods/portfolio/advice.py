"""What each method takes. Nothing is relaxed in silence, and a refusal recommends only what has
been found to take the problem."""

from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from distsp.cuts.links import links_of
from distsp.errors import InputError
from distsp.parallel.memory import Room
from distsp.problem.independence import first_dependent_stage
from distsp.problem.model import MAX_SCENARIOS, CompiledProblem, count_text
from distsp.run.footprint import MARGIN, dense_entries, least_bytes
from distsp.solvers.gurobi import has_full_licence

SAMPLING = ("sddp", "sqdp")
CUTTING, SPLITTING, HULLS = ("benders", *SAMPLING), ("dr", "dynamic"), ("fwph", "sdm-alm")
MOST_DENSE = 2**25  # entries of a stage's factors, for `dr` to be worth recommending


def require_suitable(name: str, problem: CompiledProblem, room: Room) -> None:
    if obstacle := _structural_obstacle(name, problem):
        raise InputError(obstacle + advice(problem, room, name))
    if obstacle := size_obstacle(name, problem, room):
        remedies = [f"use --method {other}" for other in islice(takers(problem, room, name), 1)]
        if name != "ef" and name not in SAMPLING and problem.tree.scenarios <= MAX_SCENARIOS:
            remedies += ["spread it over more nodes"] * (not problem.continuous_distribution)
        if name in SAMPLING or _can_be_sampled(problem):
            remedies.append("use --sample N to draw a smaller tree")
        raise InputError(f"{obstacle}; {', or '.join(remedies) or 'no method takes it'}")


def advice(problem: CompiledProblem, room: Room, name: str, must_be_exact: bool = False) -> str:
    """A clause that names methods to use instead of this one. Exact ones leave no duality gap."""
    is_inexact = ("ph", *HULLS) if must_be_exact and problem.has_integers else ()
    others = (other for other in takers(problem, room, name) if other not in is_inexact)
    if names := " or ".join(islice(others, 2)):
        # Without the flag, `sd` draws a sample by itself and other methods do not.
        return f"; use --method {names}" + " with --sample N" * (name == "sd")
    for other in _candidates(problem, name) if _can_be_sampled(problem) else ():
        if other not in is_inexact:
            return f"; use --method {other} with --sample N"
    return "; no other method takes it" + " as it is" * must_be_exact


def takers(problem: CompiledProblem, room: Room, apart_from: str) -> Iterator[str]:
    """The methods that surely take the problem, the more promising first."""
    return (
        n for n in _candidates(problem, apart_from) if not size_obstacle(n, problem, room, MARGIN)
    )


def size_obstacle(name: str, problem: CompiledProblem, room: Room, margin: int = 1) -> str | None:
    if name in SAMPLING:
        if has_few_outcomes(problem):
            return None
        if problem.continuous_distribution:
            return f"{problem.name} has continuous distributions"
        widest = max(map(problem.distinct_nodes, range(problem.tree.stages)))
        return f"{problem.name} has a stage of {count_text(widest)} outcomes"
    if obstacle := problem.why_not_enumerable(1 if name == "ef" else room.ranks):
        return obstacle
    needed = least_bytes(name, problem)
    if (there := room.lack(margin * needed, is_spread=name != "ef")) is None:
        return None
    return (
        f"{name} needs at least {needed / 1e9:.1f} GB of memory for {problem.name}, and "
        f"{'its one rank has' if name == 'ef' else 'there are'} {there / 1e9:.1f} GB"
    )


def has_few_outcomes(problem: CompiledProblem) -> bool:
    widest = max(map(problem.distinct_nodes, range(problem.tree.stages)))
    return not problem.continuous_distribution and widest <= MAX_SCENARIOS


def has_integer_recourse(problem: CompiledProblem) -> bool:
    return any(stage.integer.any() for stage in problem.stages[1:])


def has_binary_state(problem: CompiledProblem) -> bool:
    root, state = problem.stages[0], problem.linking_columns[0]
    is_binary = root.integer & (root.template.lower > -1) & (root.template.upper < 2)
    return bool(is_binary[state].all())


def _candidates(problem: CompiledProblem, apart_from: str) -> Iterator[str]:
    """Whatever the problem's size."""
    names = ["benders", "ph", "ef", "dr", "sddp"]
    if problem.has_integers:
        names = ["sdm-alm", "benders", "ef"]
    elif apart_from in HULLS:
        names.insert(0, names.pop(1))
    for name in names:
        is_open = name != apart_from and not _structural_obstacle(name, problem)
        if is_open and _passes_set_up(name, problem):
            yield name


def _passes_set_up(name: str, problem: CompiledProblem) -> bool:
    """False where a method may find an obstacle only as it is built."""
    if problem.has_integers and problem.is_quadratic and not has_full_licence():
        return False
    if name in SPLITTING:
        widest = max(stage.rows * (stage.rows + stage.columns) for stage in problem.stages)
        return max(dense_entries(problem), widest) <= MOST_DENSE
    if name in CUTTING and problem.is_quadratic:
        try:
            links_of(problem)
        except InputError:
            return False
    if name == "benders" and has_integer_recourse(problem):
        return problem.tree.stages == 2 and has_binary_state(problem)
    return True


def _can_be_sampled(problem: CompiledProblem) -> bool:
    """Whether a tree with two outcomes at each random stage is small enough."""
    random = sum(after > before for before, after in pairwise(problem.tree.counts))
    is_large = problem.tree.scenarios > 2**random or problem.continuous_distribution
    return is_large and 2**random <= MAX_SCENARIOS


def _structural_obstacle(name: str, problem: CompiledProblem) -> str | None:
    if name not in CUTTING and (curved := problem.first_quadratic_row):
        return f"constraint {curved} is quadratic, which {name} does not take"
    if name not in SPLITTING and problem.has_exponentials:
        return f"{problem.name} has exponential costs, which {name} does not take"
    if name in (*CUTTING, "sd") and problem.tree.stages < 2:
        return f"{problem.name} has one stage, which leaves nothing to cut"
    if name in HULLS and (problem.is_quadratic or not problem.has_integers):
        return f"{name} is for linear problems with integer variables"
    if name in ("aph", "sd", *SAMPLING, *SPLITTING) and problem.has_integers:
        return f"{problem.name} has integer variables, which {name} does not take"
    if name in SAMPLING and (t := first_dependent_stage(problem)) is not None:
        stage = problem.stages[t].name
        return (
            f"{name} needs independent stages, and the outcomes of {stage} depend on earlier ones"
        )
    if name == "benders" and problem.has_integers:
        return _obstacle_to_integer_benders(problem)
    return _obstacle_to_sd(problem) if name == "sd" else None


def _obstacle_to_integer_benders(problem: CompiledProblem) -> str | None:
    if problem.has_quadratic_rows:
        return "integer variables and quadratic constraints cannot be combined"
    root, state = problem.stages[0], problem.linking_columns[0]
    if not has_integer_recourse(problem) or root.integer[state].all():
        return None
    name = root.column_names[state[np.argmin(root.integer[state])]]
    return (
        f"with integers after the first stage, benders needs a binary first stage, and {name} "
        "is continuous"
    )


def _obstacle_to_sd(problem: CompiledProblem) -> str | None:
    if problem.tree.stages != 2:
        return "sd is for two stages"
    stage, start = problem.stages[1], problem.column_starts[1]
    is_own = stage.matrix.columns[stage.varying.get("matrix", np.zeros(0, np.int64))] >= start
    is_fixed = not (
        len(stage.hessian.rows) or is_own.any() or {"cost", "lower", "upper"} & set(stage.varying)
    )
    if is_fixed and stage.varying and problem.tree.scenarios <= MAX_SCENARIOS:
        data = problem.node_data(1, np.arange(problem.tree.scenarios)).values()
        is_fixed = all((np.isinf(values) == np.isinf(values[0])).all() for values in data)
    if is_fixed:
        return None
    return (
        "sd needs a linear recourse in which only right-hand sides and the first stage's "
        "coefficients are random"
    )
