"""The command line and its report: a thin layer over the library."""
