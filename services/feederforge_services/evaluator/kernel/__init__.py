"""The compiled engine: topology, power flow and reliability on arrays."""
