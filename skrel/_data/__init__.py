"""Layer 5: targets, stress profiles and the checks on input."""
