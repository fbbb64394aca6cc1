"""What each kind of plugin implements."""
