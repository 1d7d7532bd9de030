"""Compares the server with a preview, before the write and after it, to notice what somebody else has changed."""
