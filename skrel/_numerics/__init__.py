"""Layer 4: the mathematics that several methods share, on NumPy and SciPy alone."""
