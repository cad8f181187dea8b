"""Ways to carry the state from one row to the next, each behind `flow.Integrator`."""
