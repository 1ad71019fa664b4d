"""The controller on a site that exists only in memory, or behind emulated hardware."""
