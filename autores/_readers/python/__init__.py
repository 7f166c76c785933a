"""Read a process that is written in Python as formulas, where it is plain arithmetic."""
