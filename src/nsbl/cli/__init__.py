"""The `nsbl` command."""
