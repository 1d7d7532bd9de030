"""Reads the words that people type: entities, subjects, entitlements and tasks."""
