"""The calls of a Suite, by service."""
