"""From time columns to one time for each row."""
