"""coldloop's drivers, each with its device profiles and its emulator."""
