"""`diff`: what changed between two states."""
