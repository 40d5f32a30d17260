"""The way back from an announcement to a verdict: outcomes, measures, findings. No Django."""
