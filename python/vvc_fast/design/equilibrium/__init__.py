"""Designs on each sample's resting point: AC physics, a deadband, and quantile or joint risk."""
