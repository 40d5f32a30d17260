"""Sends a phone system's events to the API as they happen. Needs only the standard library."""
