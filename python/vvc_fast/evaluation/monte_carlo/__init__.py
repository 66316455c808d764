"""Random days around a forecast."""
