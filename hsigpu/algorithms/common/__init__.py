"""What all families use: factorizations, and spectra to and from a scene."""
