"""Profile TOML to a validated, immutable Site."""
