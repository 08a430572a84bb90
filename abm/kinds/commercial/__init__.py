"""The commercial bank as an agent."""
