"""What layout and conductor planning share: sites, their files, and trees on them."""
