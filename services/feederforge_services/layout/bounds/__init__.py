"""Lower bounds on the cost of a layout, and proofs that there is none."""
