"""The job `size`: which lines of a network to replace, and with what."""
