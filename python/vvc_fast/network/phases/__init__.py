"""Unbalanced networks, conductor by conductor, whatever tool they came from."""
