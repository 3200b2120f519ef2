"""Overlapping communities and missing links in very large graphs."""
