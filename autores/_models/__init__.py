"""Distributions and the kinds of model. A model knows no measure and no method."""
