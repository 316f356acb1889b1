"""Reads the engine's circuit into rows of pandapower tables with phase data."""
