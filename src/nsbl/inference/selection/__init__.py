"""A probability for each rival structure, confirmed against the true likelihood."""
