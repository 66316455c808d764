"""The designs: what they share, then a folder for each."""
