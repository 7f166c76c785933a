"""Compile and cache kernels; random streams, moments and budgets."""
