"""Reads a server or a snapshot as far as each question needs, and keeps what was read."""
