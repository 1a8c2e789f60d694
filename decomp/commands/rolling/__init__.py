"""All of `decomp rolling`."""
