"""Measuring variants of a skill for plugins and programs. Nothing here records a result."""
