"""Whether a method takes a problem. Nothing is relaxed in silence, and a refusal recommends only
what has been found to take the problem."""

from collections.abc import Iterator
from itertools import islice, pairwise

from distsp.errors import InputError
from distsp.methods.registry import entry_of
from distsp.parallel.memory import Room
from distsp.problem.model import MAX_SCENARIOS, CompiledProblem, count_text

# The methods to recommend, the more promising first.
CONTINUOUS, INTEGER = ("benders", "ph", "ef", "dr", "sddp"), ("bb", "benders", "ef", "sddp")
MARGIN = 3  # times a method's footprint was enough for all the problems that were measured


def require_suitable(name: str, problem: CompiledProblem, room: Room) -> None:
    if obstacle := _structural_obstacle(name, problem):
        raise InputError(obstacle + advice(problem, room, name))
    if obstacle := size_obstacle(name, problem, room):
        entry, other = entry_of(name, problem), next(takers(problem, room, name), None)
        is_listed = problem.tree.scenarios <= MAX_SCENARIOS and not problem.continuous_distribution
        is_listed &= not problem.cycle
        remedies = {
            f"use --method {other}": other,
            "spread it over more nodes": is_listed and not (entry.is_serial or entry.samples_paths),
            "use --sample N to draw a smaller tree": entry.samples_paths
            or _can_be_sampled(problem),
        }
        offered = ", or ".join(text for text, helps in remedies.items() if helps)
        raise InputError(f"{obstacle}; {offered or 'no method takes it'}")


def advice(problem: CompiledProblem, room: Room, name: str, must_be_exact: bool = False) -> str:
    """A clause that names methods to use instead of this one. Exact ones leave no duality gap."""

    def will_do(other: str) -> bool:
        return not (must_be_exact and entry_of(other, problem).has_duality_gap)

    if names := " or ".join(islice(filter(will_do, takers(problem, room, name)), 2)):
        return f"; use --method {names}" + " with --sample N" * bool(entry_of(name).own_sample)
    for other in filter(will_do, _candidates(problem, name)) if _can_be_sampled(problem) else ():
        return f"; use --method {other} with --sample N"
    return "; no other method takes it" + " as it is" * must_be_exact


def takers(problem: CompiledProblem, room: Room, apart_from: str) -> Iterator[str]:
    """The methods that surely take the problem, the more promising first."""
    names = _candidates(problem, apart_from)
    return (name for name in names if not size_obstacle(name, problem, room, MARGIN))


def is_open_to(name: str, problem: CompiledProblem) -> bool:
    """Whether a method takes the problem, whatever its size."""
    return not _structural_obstacle(name, problem) and entry_of(name, problem).is_advisable(problem)


def size_obstacle(name: str, problem: CompiledProblem, room: Room, margin: int = 1) -> str | None:
    entry = entry_of(name, problem)
    if entry.samples_paths:
        if problem.continuous_distribution:
            return f"{problem.name} has continuous distributions"
        is_wide = (widest := problem.most_outcomes) > MAX_SCENARIOS
        return f"{problem.name} has a stage of {count_text(widest)} outcomes" if is_wide else None
    if obstacle := problem.why_not_enumerable(1 if entry.is_serial else room.ranks):
        return obstacle
    needed = entry.footprint.of(problem)
    if (there := room.lack(margin * needed, is_spread=not entry.is_serial)) is None:
        return None
    return (
        f"{name} needs at least {needed / 1e9:.1f} GB of memory for {problem.name}, and "
        f"{'its one rank has' if entry.is_serial else 'there are'} {there / 1e9:.1f} GB"
    )


def _candidates(problem: CompiledProblem, apart_from: str) -> Iterator[str]:
    names = INTEGER if problem.has_integers else CONTINUOUS
    return (name for name in names if name != apart_from and is_open_to(name, problem))


def _can_be_sampled(problem: CompiledProblem) -> bool:
    """Whether a tree with two outcomes at each random stage is small enough."""
    random = sum(after > before for before, after in pairwise(problem.tree.counts))
    is_large = problem.tree.scenarios > 2**random or problem.continuous_distribution
    return is_large and 2**random <= MAX_SCENARIOS and not problem.cycle


def _structural_obstacle(name: str, problem: CompiledProblem) -> str | None:
    entry = entry_of(name, problem)
    if not entry.takes_quadratic_rows and (curved := problem.first_quadratic_row):
        return f"constraint {curved} is quadratic, which {name} does not take"
    if not entry.takes_separable_terms and problem.has_exponentials:
        return f"{problem.name} has exponential costs, which {name} does not take"
    if not entry.takes_nested_risk and problem.nested_risk:
        return f"{name} does not take --nested-risk"
    if not entry.takes_integers and problem.has_integers:
        return f"{problem.name} has integer variables, which {name} does not take"
    return (reason := entry.unsupported(problem)) and f"{name} {reason}"
