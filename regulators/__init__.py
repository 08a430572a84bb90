"""The rules, the regulator and the deposit insurer."""
