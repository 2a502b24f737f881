"""Putting it together: simulations and their results, tuning, and the paper's bounds."""
