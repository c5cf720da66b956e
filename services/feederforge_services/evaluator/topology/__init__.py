"""What each candidate connects and cuts off, whichever engine solves it."""
