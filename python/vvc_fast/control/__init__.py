"""Schedules, baselines and protection settings."""
