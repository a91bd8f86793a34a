"""Cutting planes: nested Benders, SDDP, SQDP, stochastic decomposition and QCSC."""
