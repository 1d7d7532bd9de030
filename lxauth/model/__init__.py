"""The relations and tasks of each LXD version."""
