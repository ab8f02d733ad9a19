"""Compiled simulation of large populations."""
