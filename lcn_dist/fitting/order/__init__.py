"""The order in which sweeps take the rows, which keeps each community together. Nothing else sees it."""
