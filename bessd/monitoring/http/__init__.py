"""What the HTTP server shows: status, metrics and the live page."""
