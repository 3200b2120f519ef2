"""The Zarr formats of graphs and runs."""
