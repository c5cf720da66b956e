"""Packing, streams, channels and cancellation, which the SDK and the services share."""
