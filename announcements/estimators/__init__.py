"""Queue state and γ in, seconds out."""
