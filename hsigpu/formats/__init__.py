"""File formats. Each is one file that declares how it is recognised."""
