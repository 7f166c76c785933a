"""Models and measures that users write as Python functions."""
