"""From a site and its state to a checked plan."""
