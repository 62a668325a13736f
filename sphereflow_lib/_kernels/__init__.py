"""The machinery: compiled loops, threads and BLAS. Nothing here knows about embryos."""
