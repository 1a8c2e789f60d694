"""A two-stage program: its statement, its compiled scenarios, its risk and its result."""
