"""Read an asset register from CSV, TSV, xlsx or a DataFrame."""

from ._register import Register, read_register

__all__ = ["Register", "read_register"]
