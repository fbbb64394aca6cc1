"""Running the trials of a plan, and recording them as they finish."""
