"""All of `decomp frontier`."""
