"""The distributions of a reading about its value, one to a file."""
