"""The methods of the layout service. They take arrays, and know no gRPC, file or metric."""
