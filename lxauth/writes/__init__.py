"""Proposed changes, with their previews and guards."""
