"""SMPS: core, time and stoch files."""
