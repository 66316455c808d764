"""The yardstick: central control with full knowledge."""
