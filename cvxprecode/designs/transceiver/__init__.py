"""Precoders designed together with their receiver, for the least mean squared error."""
