"""Reading a state over the unix socket, from LXD's database."""
