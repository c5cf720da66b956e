"""The methods of the layout service. They take a task and a run, and know no gRPC."""
