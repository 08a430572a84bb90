"""The published results, recomputed."""
