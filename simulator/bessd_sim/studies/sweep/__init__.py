"""One recording played through variants of a site."""
