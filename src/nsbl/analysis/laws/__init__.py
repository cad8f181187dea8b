"""Laws that the user did not write: what `discover` and `curve` stand for."""
