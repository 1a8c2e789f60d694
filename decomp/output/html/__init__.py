"""One HTML page, and its figures, from saved results."""
