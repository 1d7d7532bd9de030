"""What people type, as requirements: words, names, tasks and `lxc` commands."""
