"""The methods of the conductors service. They take arrays, and know no gRPC, file or metric."""
