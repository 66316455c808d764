"""From the shapes that tables come in to one column for each series."""
