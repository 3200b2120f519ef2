"""The plan, the driver loop, the stopping rules and the methods."""
