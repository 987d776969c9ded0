"""What stands in for a GPU: a CUDA emulator, and a test double of CuPy that launches through it."""
