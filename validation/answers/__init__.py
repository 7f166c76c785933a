"""Numerical answers that owe nothing to autores, and keep their relative accuracy when tiny."""
