"""Judges a site's feed. `verdicts` is the way in, and `diagnosis` puts the checks in order."""
