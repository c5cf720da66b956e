"""The gRPC server, and the clients with which one service calls another."""
