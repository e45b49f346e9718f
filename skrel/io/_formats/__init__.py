"""A text file, a workbook or a frame becomes a `Table`. Start at `files`."""
