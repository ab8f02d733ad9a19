"""Physics, and the simulated devices on top of it."""
