"""Folders with an MPS or LP file for each scenario, as mpi-sppy writes and reads them."""
