"""Files of named arrays with attributes, in one form: HDF5, netCDF and Zarr."""
