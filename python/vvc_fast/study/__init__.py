"""The study file, what it runs, and the example."""
