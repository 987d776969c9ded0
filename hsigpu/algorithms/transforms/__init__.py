"""Components, continuum removal and wavelets."""
