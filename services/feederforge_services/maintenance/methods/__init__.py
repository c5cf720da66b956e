"""The ways to search for a schedule. They take arrays, and know no gRPC, file or metric."""
