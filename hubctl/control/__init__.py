"""The controller. It touches no file, socket or clock: `live` and `simulation` each put a site around it."""
