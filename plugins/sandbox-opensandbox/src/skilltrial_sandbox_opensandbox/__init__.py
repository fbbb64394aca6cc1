"""Trials in containers on an OpenSandbox server."""
