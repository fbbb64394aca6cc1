"""What every layer needs: errors, safe text and safe files."""
