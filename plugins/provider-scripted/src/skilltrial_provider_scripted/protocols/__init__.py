"""The vendors' wire protocols, one module each."""
