"""The sections of scripts/bench. Only those that measure import hubctl, and they run in its environment."""
