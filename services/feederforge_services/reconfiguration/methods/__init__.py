"""Searches and bounds. They take arrays and a way to evaluate, and know no gRPC."""
