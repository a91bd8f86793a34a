"""Single methods against mpi-sppy and against the extensive form."""
