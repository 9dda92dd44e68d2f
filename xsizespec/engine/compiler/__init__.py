"""Kernels to machine code, the cache, and all use of numba's extension API."""
