"""Comparing fits with each other, and with heuristics, on hidden pairs."""
