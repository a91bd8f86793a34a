"""Building the library. Only an installation from source and `make` import this package.

Numba translates each module of kernels to LLVM's language, without optimising it. LLVM then
optimises and compiles that once for each variant, and Zig's linker joins the modules.
"""
