"""What is believed of a day, at its gate closure and within it."""
