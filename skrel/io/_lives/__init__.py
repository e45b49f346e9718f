"""Rows become lives, or are skipped with a reason."""
