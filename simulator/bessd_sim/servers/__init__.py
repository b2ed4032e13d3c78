"""The simulated devices, as a controller meets them on the network."""
