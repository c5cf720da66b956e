"""Which switches to operate: for losses and reliability, and after a fault."""
