"""Running the CPU twins in another process: under sanitizers, under qemu, or with a seeded bug."""
