"""numba kernels on plain arrays: branch equations, sparse factorisation, Newton, interior point."""
