"""The whole path from a problem, or from draws, to a result."""
