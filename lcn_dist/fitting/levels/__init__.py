"""Fitting further levels of channels, weighing them, and joining them into one model."""
