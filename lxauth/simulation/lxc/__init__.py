"""`lxc` command lines, as the requests that they send."""
