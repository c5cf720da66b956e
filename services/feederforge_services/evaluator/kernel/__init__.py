"""One compiled pass over a batch: topology, reliability and, if wanted, the balanced flow."""
