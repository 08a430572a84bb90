"""One reader for each file format. Each finds the wanted columns and returns them as a `Sheet`."""
