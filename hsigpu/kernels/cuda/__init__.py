"""What the CUDA twins share: the tile reader, their variants, and compiling and launching them."""
