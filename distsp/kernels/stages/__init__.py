"""Compiled solvers for the many small LPs or QPs of a stage, each under a pool of cuts.

Both are dual methods on dense arrays, which hold only the cuts that bind. Others come in when they
are violated. Each program starts from the last one's answer, and is verified before Python sees it.
"""
