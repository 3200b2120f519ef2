"""Kernels that answer questions about a fitted model."""
