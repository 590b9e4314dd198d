"""Kernels over a batch of triangles. Each method has the form kernel(triangles, ..., work, start, stop, out)."""
