"""One setting for the whole year."""
