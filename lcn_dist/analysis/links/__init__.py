"""Missing links: searching for them, explaining them, and rows for new nodes."""
