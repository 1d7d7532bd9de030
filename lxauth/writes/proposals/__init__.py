"""Turns the words of each write command into a list of changes."""
