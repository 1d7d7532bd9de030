"""Joins a server or a snapshot to the questions. This is the library."""
