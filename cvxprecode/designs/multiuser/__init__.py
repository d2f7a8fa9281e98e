"""Precoders for several users on a flat channel."""
