"""Mocked MCP servers."""
