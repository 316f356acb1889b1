"""OpenDSS scripts as pandapower nets."""
