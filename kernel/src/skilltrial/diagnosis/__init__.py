"""What is wrong with a machine or a suite, found without spending anything."""
