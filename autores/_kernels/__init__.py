"""The compiled loops that the methods for paths share."""
