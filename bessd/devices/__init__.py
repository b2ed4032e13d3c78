"""Wire protocols. Registers, scale factors and vendor signs end here."""
