"""What can be proven about the cost of sizing a network."""
