"""The public functions. Each command calls one of them, or a method of Model."""
