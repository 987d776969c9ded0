"""Per-tile computations in the array API, each with its fused CUDA twin beside it."""
