"""From text to a checked model: states, terms, channels and priors."""
