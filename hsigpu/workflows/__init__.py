"""Whole jobs, composed of algorithms."""
