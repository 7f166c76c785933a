"""What is asked of a model, reduced to means over independent replications."""
