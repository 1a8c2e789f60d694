"""Two-stage problems in SMPS format: a core, a time and a stoch file."""
