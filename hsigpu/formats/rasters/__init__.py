"""How formats keep their pixels: flat, in compressed chunks, or to be loaded whole."""
