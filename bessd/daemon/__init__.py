"""The loop, its signals and its ties to systemd."""
