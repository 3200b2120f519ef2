"""Nodes' labels: grouping by them, and predicting those that are missing."""
