"""Fractions of known endmembers."""
