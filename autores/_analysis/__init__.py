"""What can be read from a model's formulas, without simulating it."""
