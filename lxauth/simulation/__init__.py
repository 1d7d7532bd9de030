"""Predicts what a shell, `lxc` and LXD do with a command."""
