"""All compiled code. It is written in Python, and built into a shared library at installation.

`declare` has the decorators that mark a function as compiled, `build` makes the library with Numba,
and `library` loads it. A run needs only the last, so it never imports Numba.
"""
