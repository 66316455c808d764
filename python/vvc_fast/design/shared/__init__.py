"""What the designs share: options, samples, the linear model, and the search over sigma."""
