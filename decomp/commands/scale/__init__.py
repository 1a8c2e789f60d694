"""All of `decomp scale`."""
