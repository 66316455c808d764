"""Whether each design kept its promise, why not, and what it cost, in plain words."""
