"""What fitting and analysis share: the methods, p, and the graph as a run sees it."""
