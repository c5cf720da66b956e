"""The compiled backward/forward sweep, for balanced networks."""
