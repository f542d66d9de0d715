"""Benchmarks of solves on Dask arrays."""
