"""Delimited text: its lines and fields, how its layout is recognised, and how it is parsed."""
