"""Compiled kernels, random streams, batches, workers and moments."""
