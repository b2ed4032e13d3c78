"""What is kept on disk: one CSV row for each cycle."""
