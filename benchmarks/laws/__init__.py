"""Finding laws with `discover` and `curve`."""
