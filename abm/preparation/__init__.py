"""Everything that is settled before a model starts: its banks, their policies and the stress script."""
