"""What the methods share: a goal, plans, and passes over the scenarios."""
