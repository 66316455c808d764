"""Schedules, baselines, protection settings and exports."""
