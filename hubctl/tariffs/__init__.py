"""What energy costs and emits, written as it stands on a bill."""
