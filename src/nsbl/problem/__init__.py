"""A problem: model, data and settings together, from a file or from Python."""
