"""Studies of counts, populations and PEtab problems."""
