"""The plain data that flows from a suite to a result."""
