"""pandapower as the reference engine. Only `tasks.py` imports it, in worker processes."""
