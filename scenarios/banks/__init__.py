"""From the banks that a scenario names to the population that a model runs."""
