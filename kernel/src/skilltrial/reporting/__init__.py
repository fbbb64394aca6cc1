"""Read-only views of results, and the words that reports share."""
