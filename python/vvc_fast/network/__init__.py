"""From a pandapower net to a Feeder, its reactance matrix and its power flow."""
