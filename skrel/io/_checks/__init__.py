"""What is left over, and the lives as a whole, are checked against the reading."""
