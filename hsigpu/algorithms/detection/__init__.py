"""Scores against spectra, and decisions from them."""
