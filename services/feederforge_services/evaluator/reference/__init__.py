"""pandapower as the reference engine, in worker processes."""
