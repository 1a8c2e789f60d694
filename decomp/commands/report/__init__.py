"""All of `decomp report`."""
