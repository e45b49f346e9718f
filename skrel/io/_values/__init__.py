"""Cells as numbers, dates and status words, and what the name of a column says."""
