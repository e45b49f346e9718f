"""The command line. It parses (`arguments`), calls public names (`commands`) and prints (`reading`, `main`)."""
