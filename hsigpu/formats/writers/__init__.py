"""Writing rasters, block by block."""
