"""LP, QP and MILP solvers behind one checked interface."""
