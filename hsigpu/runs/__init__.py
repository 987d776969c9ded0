"""A workflow as users call it: with its files, pictures and record."""
