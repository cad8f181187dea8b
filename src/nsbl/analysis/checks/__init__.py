"""Checks on a finished fit. Each finding has a code, a plain message and a remedy."""
