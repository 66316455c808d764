"""The closed loop and its results."""
