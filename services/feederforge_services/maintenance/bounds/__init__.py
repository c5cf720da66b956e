"""Proofs about a schedule: the least that it can cost, or that there is none."""
