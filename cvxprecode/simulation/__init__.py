"""Modulation, links, Monte Carlo runs and the papers' figures."""
