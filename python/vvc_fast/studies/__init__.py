"""The study file, Monte Carlo and the built-in example."""
