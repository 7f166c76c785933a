"""Turn the user's functions into machine code with Numba, and check that it computes the same."""
