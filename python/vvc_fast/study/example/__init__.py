"""The built-in example, on synthetic data."""
