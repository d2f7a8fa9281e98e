"""Channels: random models, estimation and files."""
