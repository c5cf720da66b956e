"""Generators and oracles, which the tests, checks and benchmarks share."""
