"""Choosing conductors for given lines. `size` does this once, and `plan` for each set of routes."""
