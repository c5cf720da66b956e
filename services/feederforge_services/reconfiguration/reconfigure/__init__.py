"""Reconfiguration: the best radial state of a network's switches."""
