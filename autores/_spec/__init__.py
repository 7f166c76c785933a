"""Study files: their schema, expressions and data."""
