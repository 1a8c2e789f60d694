"""All of `decomp metrics`."""
