"""skilltrial tests coding-agent skills. Plugins and embedding programs import `skilltrial.api`."""

__version__ = "0.1.0"
