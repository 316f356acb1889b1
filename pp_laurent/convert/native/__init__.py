"""Nets made of pandapower's own elements."""
