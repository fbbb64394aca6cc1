"""The shapes of skill-up's files, as their authors write them."""
