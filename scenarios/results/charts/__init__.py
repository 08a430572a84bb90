"""The figures of runs and experiments."""
