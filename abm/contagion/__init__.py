"""How one bank's failure reaches the others."""
