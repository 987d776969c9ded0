"""What the CPU twins share: the vector type, the tile reader, and loading their library."""
