"""The ways to search for conductors. `table.py` lists them."""
