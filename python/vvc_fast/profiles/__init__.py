"""Time series: reading, units and alignment."""
