"""From plain curves to IEEE 1547 settings, OpenDSS scripts and a pandapower controller."""
