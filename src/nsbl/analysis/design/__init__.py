"""Which run to make next."""
