"""Speed-up tables: one job over a list of rank counts, here or through SLURM."""
