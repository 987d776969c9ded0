"""Delimited text: its cells, and what its headings mean."""
