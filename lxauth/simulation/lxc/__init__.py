"""Simulates `lxc`: turns a command line into the requests that it would send.

`syntax` parses the line, and `table` finds its row in `commands/`. The row's handler reads the `line`, gets a `client`
from `remotes`, and records requests with it.
"""
