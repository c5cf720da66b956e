"""The ways to search for a radial state. `table.py` lists them."""
