"""Many replays side by side: the paper's experiment, and sweeps of a site's settings."""
