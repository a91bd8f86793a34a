"""One module for each solver library, and one for each family of kernels that acts as one."""
