"""Solve a problem in which many on/off schedules add up at one junction. `rounds` is the way in."""
