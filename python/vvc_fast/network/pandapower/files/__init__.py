"""Opens saved pandapower nets without running anything from them."""
