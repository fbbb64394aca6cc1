"""A project on disk: its root, settings, plugins, skills and suites."""
