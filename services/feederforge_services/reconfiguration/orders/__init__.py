"""Switching orders: the operations between two states, in a safe sequence and with their figures."""
