"""How often and how long loads are without supply, whichever engine solves the flow."""
