"""A file for each kind of container."""
