"""What every service shares: serving, errors, tables, the network as arrays, the solve loop."""
