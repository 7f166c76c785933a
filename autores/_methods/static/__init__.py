"""Estimators for static models. All of them work in standard normal space."""
