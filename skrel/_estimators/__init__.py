"""Layer 2: estimators, which validate, call the numerics and name the results."""
