"""From cells to what they measure."""
