"""The engines that solve power flows. `table.py` lists them."""
