"""What the problem's structure tells `auto`: its first guess, and the rivals that could apply."""

from typing import NamedTuple

from distsp.methods.registry import AUTOMATIC, entry_of
from distsp.methods.sddp.suitability import is_checked_in_full
from distsp.methods.splitting.suitability import has_small_factors
from distsp.parallel.memory import Room
from distsp.portfolio.advice import (
    MARGIN,
    is_open_to,
    require_suitable,
    size_obstacle,
    takers,
)
from distsp.problem.model import MAX_SCENARIOS, CompiledProblem
from distsp.problem.stage import LARGE_NODE

# Columns of the extensive form, up to which it is quicker than any decomposition.
TINY_INTEGER, TINY, SMALL = 3000, 20_000, 200_000
LARGE_INTEGER = 50_000  # from which an integer one is long without a policy
MANY_SCENARIOS = 50  # with fewer, a decomposition saves too little on each of its many sweeps
SMALL_NODE = 50  # rows. On LPs with larger nodes, first-order steps lose to simplex.
SAMPLING = "sddp", "sqdp"
HEDGING_OPTIONS = {"bundle_size", "rho"}
# With any of these options, the user has a method's own steps in mind.
STEP_OPTIONS = {*HEDGING_OPTIONS, "t_max", "milp_gap", "milp_time_limit"}


class Choice(NamedTuple):
    name: str
    reason: str = ""  # if the method was left open
    rivals: tuple[str, ...] = ()  # that may get a turn, the likeliest first
    is_timed: bool = False  # or else a rival runs only once the methods before it have ended
    is_brief: bool = False  # the first has one short turn, and the next is the first guess

    @property
    def has_concurrent_solvers(self) -> bool:
        """Whether solvers in helper processes may get a turn."""
        return self.is_timed and bool(self.rivals) and "ef" in (self.name, *self.rivals)

    def resuming(self, name: str) -> "Choice":
        """A saved state goes on first."""
        others = (*[self.name][self.is_brief :], *self.rivals)
        rivals = tuple(it for it in others if it != name)
        return self if name == "ef" else self._replace(name=name, rivals=rivals, is_brief=False)


def pausable(named: Choice) -> Choice:
    """`ef` is one long step. So after a brief try it goes on in helper processes, which can pause
    for the adaptive search and take its policies."""
    return Choice("ef", "", ("ef",), True, True) if named.name == "ef" else named


def choose_method(
    problem: CompiledProblem, name: str, given: set[str], room: Room, is_counted: bool = False
) -> Choice:
    """The methods to run, which take the problem. `given` names the options that the user set.
    A run that `is_counted` has a limit on its iterations, which turns by the clock would spoil."""
    if name != AUTOMATIC:
        require_suitable(name, problem, room)
        return Choice(name)
    is_timed = not (given & STEP_OPTIONS or is_counted)
    name, reason = _by_structure(problem, given, is_timed)
    obstacle = size_obstacle(name, problem, room)
    if obstacle and (other := next(takers(problem, room, name), None)):
        name, reason = other, f"chosen because {obstacle}"
    require_suitable(name, problem, room)
    if problem.nested_risk or not problem.has_tree:
        return Choice(name, reason)
    rivals = _rivals(problem, name, room) if is_timed else ("benders",) * (name == "ipm")
    if rivals and _is_tiny(problem) and (name == "ef" or problem.has_integers):
        return Choice("ef", "tried first because it is small", (name, *rivals), True, True)
    return Choice(name, reason, rivals, is_timed)


def _is_tiny(problem: CompiledProblem) -> bool:
    most = TINY_INTEGER if problem.has_integers else TINY
    return problem.total(lambda stage: stage.columns) <= most


def _has_cheap_steps(problem: CompiledProblem) -> bool:
    from distsp.methods.interior.structure import has_cheap_steps  # which loads SciPy

    return has_cheap_steps(problem)


def ends_by_itself(name: str) -> bool:
    """Whether a method is worth starting after another has ended with a gap."""
    return name not in ("ph", "dr", *SAMPLING)


def is_plausible(name: str, problem: CompiledProblem, room: Room) -> bool:
    """The dearer tests of a rival, which wait until its first turn is due."""
    if not is_open_to(name, problem) or size_obstacle(name, problem, room, MARGIN):
        return False
    return name != "ipm" or _has_cheap_steps(problem)


def _rivals(problem: CompiledProblem, first: str, room: Room) -> tuple[str, ...]:
    tree, sampling = problem.tree, "sqdp" if problem.is_quadratic else "sddp"
    if tree.stages == 1 or (not _is_tiny(problem) and size_obstacle("benders", problem, room)):
        return ()
    if entry_of(first).samples_paths and not is_checked_in_full(problem):
        return ()  # it was chosen for an estimate, and has no gap to compare
    has_nodes = problem.stagewise_independent or problem.graph is not None
    if problem.has_integers:
        is_deep = tree.stages > 2
        searches = (
            ["bb", "benders"] if is_deep and problem.has_integer_recourse else ["benders", "bb"]
        )
        names = ["ef", "sddp" * (has_nodes and is_deep), *searches]
    elif tree.stages == 2:
        names = ["benders", "ipm", "ef", "dr" if problem.is_quadratic else "", "ph"]
    else:
        names = [sampling * has_nodes, "benders", "ef", "dr", "ph"]
    # Loading a method takes time, so most are asked only when their turn is due.
    is_plain = not (problem.has_quadratic_rows or problem.has_separable_terms)
    return tuple(name for name in names if name and name != first and (name != "ef" or is_plain))


def _by_structure(problem: CompiledProblem, given: set[str], is_timed: bool) -> tuple[str, str]:
    """A method's name, and the reason for it."""
    tree, sampling = problem.tree, "sqdp" if problem.is_quadratic else "sddp"
    columns = problem.total(lambda stage: stage.columns)
    is_wide = tree.stages == 2 and not problem.is_quadratic and tree.scenarios >= MANY_SCENARIOS
    has_nodes = problem.stagewise_independent or problem.graph is not None
    if not problem.has_tree:
        return sampling, "chosen for the policy graph"
    if problem.nested_risk:
        return sampling if has_nodes else "benders", "chosen for the nested risk"
    if problem.has_integers and has_nodes and tree.stages > 2 and columns > SMALL:
        return "sddp", "chosen for integers over a large tree of few outcomes"
    if problem.has_exponentials:
        return "dr", "chosen for the exponential costs"
    if problem.has_quadratic_rows:
        name = sampling if problem.stagewise_independent else "benders"
        return name, "chosen for the quadratic constraints"
    if problem.has_integers:
        is_large = tree.stages == 2 and not problem.is_quadratic and columns > LARGE_INTEGER
        has_integer_state = problem.stages[0].integer[problem.linking_columns[0]].all()
        has_no_duality_gap = has_integer_state or not problem.has_integer_recourse
        is_pair = is_timed and tree.stages == 2 and tree.scenarios > 1 and not problem.is_quadratic
        suits_cuts = has_no_duality_gap and (is_wide or is_large or is_pair)
        is_small = _is_tiny(problem) and not (is_timed and suits_cuts)
        if is_small or not (is_wide or is_large or suits_cuts):
            return "ef", "chosen for the integer variables"
        if suits_cuts:
            return "benders", "chosen because its cuts leave no duality gap here"
        name = "sdm-alm" if "t_max" in given else "bb"
        return name, "chosen for its size and its integer recourse"
    if given & HEDGING_OPTIONS:
        return "ph", "chosen by its options"
    has_large_nodes = len(problem.stages[-1].matrix.rows) >= LARGE_NODE
    is_linear_pair = tree.stages == 2 and not (problem.is_quadratic or problem.has_separable_terms)
    if is_linear_pair and has_large_nodes and columns > TINY and _has_cheap_steps(problem):
        return "ipm", "chosen for two linear stages, and large scenarios that are cheap to factor"
    if is_wide and columns > TINY:
        return "benders", "chosen for two linear stages and many scenarios"
    if columns <= SMALL:
        return "ef", "chosen because it is small"
    # In between, SDDP would give only an estimate where others can check a policy.
    is_lattice = tree.stages > 2 and has_nodes
    is_listed = not problem.continuous_distribution and problem.most_outcomes <= MAX_SCENARIOS
    if is_lattice and is_listed and (tree.scenarios > MAX_SCENARIOS or is_checked_in_full(problem)):
        return sampling, "chosen because the tree is large and its stages are independent"
    has_small_nodes = max(stage.rows for stage in problem.stages) <= SMALL_NODE
    if (has_small_nodes or problem.is_quadratic) and has_small_factors(problem):
        return "dr", "chosen because the tree is large and its nodes are cheap to factor"
    if not problem.is_quadratic and tree.stages > 1:
        return "benders", "chosen for a large linear problem"
    return "ph", "chosen because the extensive form is large"
