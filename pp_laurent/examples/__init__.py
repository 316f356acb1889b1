"""Example feeders."""
