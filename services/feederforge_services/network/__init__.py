"""A network as arrays: its graph, supply tree, limits and operating cases."""
