"""Estimates the system-wide parameters from a panel of banks and a list of failures."""
