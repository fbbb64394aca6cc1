"""The shapes of what is stored, and pure sums over them."""
