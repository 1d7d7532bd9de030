"""The policy file, its plan, and the guards on every write."""
