"""An MPI-parallel solver for large stochastic programs, with certified gaps.

The public interface is the command line, job files and run files. Modules are internal.
"""

__version__ = "0.1.0"
