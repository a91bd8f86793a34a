"""A compiled simplex method for batches of LPs that start from a nearly optimal basis.

A call to HiGHS costs about 0.4 ms before its first pivot, which is many times the work that such
an LP needs. Like any library's, these answers count only once they are verified, and HiGHS takes
the LPs that fail.
"""
