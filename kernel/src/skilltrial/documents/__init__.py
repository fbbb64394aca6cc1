"""The one tolerant, line-numbered reader of the files that people write."""
