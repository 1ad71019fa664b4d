"""Many hubs on one radial feeder, after Farokhi Soofi and Manshadi."""
