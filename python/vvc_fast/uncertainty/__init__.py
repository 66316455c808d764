"""Models of the forecast error."""
