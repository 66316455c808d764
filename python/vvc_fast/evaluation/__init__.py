"""Trying controls on many days, and the verdict on them."""
