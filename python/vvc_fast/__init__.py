"""Chance-constrained Volt/Var gains for smart inverters."""
