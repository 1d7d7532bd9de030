"""Turns a question's words, command, request or script into the permissions that it requires."""
