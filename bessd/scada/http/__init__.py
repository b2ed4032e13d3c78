"""The HTTP server, and the client that the commands use."""
