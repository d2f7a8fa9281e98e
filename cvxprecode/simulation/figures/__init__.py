"""The papers' figures and claims. Each paper has a module of trials and a file of settings."""
