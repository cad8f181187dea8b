"""Dosing records, as the users of NONMEM, Monolix and nlmixr2 keep them."""
