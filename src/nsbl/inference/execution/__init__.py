"""Where likelihoods are evaluated: here, on workers, or from a checkpoint."""
