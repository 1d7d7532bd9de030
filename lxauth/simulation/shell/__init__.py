"""Reads shell text as bash would, without running it, and finds its `lxc` commands."""
