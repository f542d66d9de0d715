"""Linear models on the row blocks of a Dask array. It is imported only for such input."""
