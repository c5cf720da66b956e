"""A site as arrays: its route graph, geometry and forests."""
