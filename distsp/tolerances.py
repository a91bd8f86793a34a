"""The tolerances that readers, checks and proofs share, in Python and in the kernels alike."""

# A row may be missed by FEASIBILITY plus RELATIVE_FEASIBILITY times the size of its terms.
FEASIBILITY, RELATIVE_FEASIBILITY = 1e-6, 1e-9
# What distsp's own simplex methods aim at, so that their answers pass that check easily.
PIVOTING_FEASIBILITY = 1e-8
# A limit is eased by this before it is rounded, so that no policy which passes the check is lost.
ROUNDING_SLACK = 1e-5
INTEGRALITY = 1e-5  # the loosest tolerance that a library's defaults have
OPTIMALITY = 1e-7  # of the objective's terms, which the libraries' own tolerances can reach

# In floating point, a reduced cost that should be zero is not. One below DUAL_FEASIBILITY times its
# terms' size, on a column whose bound is missing or FAR times the reach away, is charged for a move
# of REACH times the largest value in x, where exact arithmetic would leave no bound at all.
DUAL_FEASIBILITY = 1e-8
REACH, FAR = 4.0, 1e3

# Probabilities may add up to one only this closely, as when they were written with two decimals.
# A total within the second of these is rescaled without a word.
PROBABILITY_SLACK, PROBABILITY_ROUNDING = 0.02, 1e-5
