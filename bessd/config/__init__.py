"""Site files and register maps, as validated, frozen values."""
