"""The run cycle: read, decide, write, log."""
