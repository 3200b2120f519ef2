"""Where p begins: from the graph, from an array or from an earlier run."""
