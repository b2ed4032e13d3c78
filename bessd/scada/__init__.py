"""What commands come in by."""
