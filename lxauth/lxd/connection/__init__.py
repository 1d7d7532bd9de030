"""Finding a server as `lxc` does, and talking to it."""
