"""How long the plant can hold the power that it has sold."""
