"""Users' own models: Pyomo, gurobipy, mpi-sppy modules and arrays."""
