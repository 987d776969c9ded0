"""Gas plumes."""
