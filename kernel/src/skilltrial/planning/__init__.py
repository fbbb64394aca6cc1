"""From suites and stored results to the trials that a sweep needs."""
