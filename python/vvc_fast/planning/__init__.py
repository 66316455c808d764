"""The two planning studies: one setting for the year, and the hosting capacity."""
