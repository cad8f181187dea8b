"""What the fitted equations do: equilibria, cycles, bifurcations and the forced response."""
