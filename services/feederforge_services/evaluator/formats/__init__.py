"""Users' files to Network messages, and back."""
