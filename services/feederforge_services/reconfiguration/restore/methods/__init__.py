"""The ways to search for a restoration plan."""
