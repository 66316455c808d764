"""Hosting capacity: how much new PV a feeder takes before the first criterion fails."""
