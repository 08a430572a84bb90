"""Runs replications in batches, on this machine or a cluster, into a folder that can be resumed."""
