"""The kernels of the search for communities."""
