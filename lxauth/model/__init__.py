"""The relations of each LXD version."""
