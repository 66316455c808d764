"""Turns a pandapower net into our model of a network."""
