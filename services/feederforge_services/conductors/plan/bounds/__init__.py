"""What can be proven about the cost of a plan."""
