"""Studies: which scenarios to run, what to measure on them, and how to report it."""
