"""The job `size`: which lines of a network to replace, and with what.

Its search for conductors is in `sizing`, which it shares with `plan`.
"""
