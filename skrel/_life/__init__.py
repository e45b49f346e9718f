"""Layer 3: life distributions, their intervals and scores, and priors."""
