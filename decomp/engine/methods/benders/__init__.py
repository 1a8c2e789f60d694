"""Benders decomposition."""
