"""The results that a team commits: their model, their statistics and their store."""
