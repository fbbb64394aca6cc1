"""The core commands."""
