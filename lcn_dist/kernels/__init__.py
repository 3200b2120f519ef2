"""Numba functions on plain arrays. They know nothing of storage."""
