"""A local flexibility market: an aggregator sets prices, and a cold room answers (Roncancio et al. 2022)."""
