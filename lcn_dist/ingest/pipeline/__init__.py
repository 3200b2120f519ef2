"""The stages from batches of pairs to a graph store: chunks, numbering, sorting and assembly."""
