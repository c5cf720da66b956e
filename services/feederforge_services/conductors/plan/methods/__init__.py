"""The ways to search for a plan. `table.py` lists them."""
