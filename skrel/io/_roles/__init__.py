"""Each column of a table gets one role, or none."""
