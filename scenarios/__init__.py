"""Scenarios, data, experiments and reports."""
