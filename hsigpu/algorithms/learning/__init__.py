"""Models that are trained on labelled spectra."""
