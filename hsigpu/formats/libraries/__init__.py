"""Reading and writing spectral libraries."""
