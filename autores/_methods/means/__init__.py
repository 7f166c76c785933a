"""Classical variance reduction, for means and for probabilities that are not rare."""
