"""Kernels that shortlist targets, describe pairs, and score them."""
