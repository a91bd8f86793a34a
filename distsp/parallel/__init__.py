"""Ranks and their collectives. The only user of mpi4py."""
