"""The policy file and its plan."""
