"""The extensive form."""
