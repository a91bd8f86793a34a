"""All compiled code. It is written in Python, and built into a shared library at installation.

`declare` has the decorators that mark a function as compiled, and `library` loads the library. The
repository's `kernel_build` makes it with Numba, which a run never imports.
"""
