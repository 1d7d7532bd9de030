"""Turns LXD's events into uses, denials and changes."""
