"""Batched log-likelihoods: the compiled filter, and a user's own function."""
