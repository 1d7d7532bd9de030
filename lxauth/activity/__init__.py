"""What really happened: LXD's events and logs, the facts in them, and their recording."""
