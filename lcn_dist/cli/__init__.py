"""Options, progress and tables. No logic, and no numerical import before a command runs."""
