"""Samplers. Each sees only a batched log density, (n, d) -> (n,)."""
