"""Layer 5: targets, the types of arguments, and the checks on input."""
