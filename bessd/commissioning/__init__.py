"""Setting up a site: probing its devices, and drafting its file."""
