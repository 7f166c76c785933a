"""A user's process as a model of paths."""
