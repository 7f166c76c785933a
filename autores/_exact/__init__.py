"""Solve a chain numerically, on a list of its states. No step subtracts, so tiny values hold."""
