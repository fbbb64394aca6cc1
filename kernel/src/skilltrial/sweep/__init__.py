"""Recording what the engine measures: the journal, results files and the exit code."""
