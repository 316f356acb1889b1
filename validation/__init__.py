"""Accuracy and speed against pandapower, OpenDSS, power-grid-model and the papers."""
