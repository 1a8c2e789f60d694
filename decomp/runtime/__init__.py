"""The process and the job: errors, ranks, stopping, resource use and files. Knows no optimisation."""
