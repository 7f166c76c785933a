"""Random studies with exact answers, to find wrong results. See docs/validation.md."""
