"""Real-time grid simulators, over UDP in the formats of VILLASnode."""
