"""The methods of the maintenance service. They take arrays, and know no gRPC, file or metric."""
