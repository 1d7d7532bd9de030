"""The first step of a write: turns the words of each command into a `Proposal`, which is a list of changes."""
