"""Building the library of `distsp.kernels`, for `make` and for an installation from source.

Numba translates each module of kernels to LLVM's language, without optimising it. LLVM then
optimises and compiles that once for each variant, and Zig's linker joins the modules. None of this
is installed, so the package needs no compiler.
"""
