"""p in formats that other programs read."""
