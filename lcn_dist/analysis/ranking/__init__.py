"""How well a model, and heuristics that need no fit, put hidden edges at the top of a list."""
