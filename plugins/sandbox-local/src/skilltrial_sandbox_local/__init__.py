"""The sandboxes that run on this machine."""
