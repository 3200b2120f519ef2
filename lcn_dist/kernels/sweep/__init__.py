"""Kernels that update p, and that measure its likelihood."""
