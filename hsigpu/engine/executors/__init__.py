"""Where tiles run: on threads, on CUDA, or through Dask."""
