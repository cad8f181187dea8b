"""Drafting a problem file from a table alone, for `nsbl new`."""
