"""Writing results so that no input is harmed, and a kill at any moment loses nothing."""
