"""Methods for processes: each estimates the mean gain of a path."""
