"""Finding and counting a scene's materials."""
