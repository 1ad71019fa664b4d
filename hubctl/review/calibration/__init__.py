"""Fit a profile's physical parameters to measurements, by replaying the devices' own physics."""
