"""The emulator's parts. They use nothing of zigpy, so that they are a check on it."""
