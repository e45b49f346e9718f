"""Layer 4: the mathematics, on NumPy and SciPy alone."""
