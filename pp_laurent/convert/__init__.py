"""pandapower nets as `Network`s."""
