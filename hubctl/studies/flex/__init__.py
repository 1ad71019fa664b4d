"""What a site could shed or absorb, and what a cold room saves by running warmer."""
