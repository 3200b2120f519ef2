"""Cutting the graph into parts that do not overlap, from which the channels start."""
