"""Packing, streams, channels, cancellation and names, which the SDK and the services share."""
