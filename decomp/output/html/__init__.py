"""The parts of the report page, and its sections on one solve."""
