"""JANI, the JSON format that probabilistic model checkers share."""
