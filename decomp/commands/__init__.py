"""One module for each `decomp` command."""
