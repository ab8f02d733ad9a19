"""Grid frequency control with thermostatic loads."""
