"""Rules that the data shows. Each finder writes them as a user would."""
