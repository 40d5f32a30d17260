"""Genesys Cloud. Its events come through the built-in mapping of that name."""
