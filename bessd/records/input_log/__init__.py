"""The input log: a snapshot, and then the exact inputs of each cycle, for `bessd rerun`."""
