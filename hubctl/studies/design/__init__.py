"""Choose what to build: equipment sizes, roofs and pipes, after Jing et al. (2021)."""
