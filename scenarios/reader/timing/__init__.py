"""From the cells that tell the time to the start and length of each row, in UTC."""
