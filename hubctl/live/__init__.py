"""The controller on a real site: the clock, the hardware, the log and the network."""
