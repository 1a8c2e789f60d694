"""All of `decomp compare`."""
