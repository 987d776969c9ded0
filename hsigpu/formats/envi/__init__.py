"""What ENVI's scenes, libraries and writers share."""
