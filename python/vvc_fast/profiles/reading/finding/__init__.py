"""From cells to a table: its header, its rows and its time columns."""
