"""What the operator is told: by the live page, by `/status` and by `bessd status`."""
