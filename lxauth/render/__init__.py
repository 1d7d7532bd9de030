"""Turns the answers of commands into text, tables, JSON, YAML, CSV and HTML."""
