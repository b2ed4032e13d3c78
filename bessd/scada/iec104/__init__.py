"""The plant as an IEC 60870-5-104 controlled station. Only `points` works without hat-drivers."""
