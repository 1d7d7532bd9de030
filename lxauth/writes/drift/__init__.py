"""Holds a later reading of the server against a preview: before the write, and after it."""
