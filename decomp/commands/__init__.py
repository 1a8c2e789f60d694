"""One module or folder for each `decomp` command."""
