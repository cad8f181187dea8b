"""Learning the noise: disturbances, the horizon of the fit, and the misfit that remains."""
