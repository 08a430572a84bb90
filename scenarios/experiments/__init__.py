"""The questions that users ask, each a function that writes a folder of results."""
