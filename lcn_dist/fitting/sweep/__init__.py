"""One pass over the edges, within each process's memory."""
