"""Read an asset register from CSV, TSV or xlsx."""

from ._register import Register, read_register

__all__ = ["Register", "read_register"]
