"""Study files, the command line, saved results and the report."""
