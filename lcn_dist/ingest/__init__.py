"""From files and Python objects to a graph store."""
