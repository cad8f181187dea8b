"""From a likelihood to its modes, its draws, the paper's evidence and the rival structures."""
