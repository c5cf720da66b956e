"""The restore job: isolating faults, and bringing back the load that they leave dark."""
