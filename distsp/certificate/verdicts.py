"""Ways for a run to end early. Each is raised on all ranks together."""


class Infeasible(Exception):
    """Proven. The message says where."""


class Unbounded(Exception):
    """Proven: there is a feasible policy, and a ray along which its cost falls."""


class UnboundedIfFeasible(Exception):
    """A part of the tree has a ray that no other part can block."""
