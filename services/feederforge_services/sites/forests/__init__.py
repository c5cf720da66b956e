"""Forests that feed every load from a substation, and how to find cheap ones. Arrays only."""
