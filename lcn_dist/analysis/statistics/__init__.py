"""Sums and counts over the rows of p."""
