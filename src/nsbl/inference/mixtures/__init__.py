"""Gaussian mixtures: fitted to draws for NSBL, and with heavier tails as proposals."""
