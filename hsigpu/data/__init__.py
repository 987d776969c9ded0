"""The data model: cubes, libraries and what describes them. It knows no file format."""
