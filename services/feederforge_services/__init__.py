"""The services behind the contract. `feederforge serve` starts them."""
