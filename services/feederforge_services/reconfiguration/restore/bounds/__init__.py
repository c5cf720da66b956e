"""What can be proven about the load that has to stay dark."""
