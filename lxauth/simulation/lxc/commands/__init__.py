"""The table of `lxc` commands, with a file for each family.

Each file has handlers, and `ROWS`, which ties them to commands. A handler sends nothing: it records on the line the
requests that the real `lxc` would send.
"""
