"""Which terms of your model are real? Nonlinear sparse Bayesian learning."""
