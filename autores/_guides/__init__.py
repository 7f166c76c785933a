"""How close a state is to the target: derived, staged or learned."""
