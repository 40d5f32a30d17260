"""Asterisk: its queue log, as history and live, and its manager interface."""
