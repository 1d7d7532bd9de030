"""The authorization model of each LXD version: its relations, and what gives each of them."""
