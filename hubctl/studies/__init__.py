"""Studies beyond one hub. Nothing that `plan` or `run` needs imports these."""
