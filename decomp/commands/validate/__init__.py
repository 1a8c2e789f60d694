"""All of `decomp validate`."""
