"""What every device kind is written against: the site, the planning hub, the physical step and the trace."""
