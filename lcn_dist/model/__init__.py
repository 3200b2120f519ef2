"""What users hold: a fitted model, and new nodes beside it."""
