"""What all searches share: the run, methods, bounds, the incumbent and the status."""
