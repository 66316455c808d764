"""Gain design: samples, successive convex approximation, search and gain recovery."""
