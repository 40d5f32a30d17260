"""Sends a caller to the site where the wait is shortest."""
