"""Method families: a small fit on the host, then passes over the pixels."""
