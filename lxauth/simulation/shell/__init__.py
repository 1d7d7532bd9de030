"""Reads shell text as bash would, without running it, and finds its `lxc` commands.

`script` is the way in. `parser` turns the text into the statements of `syntax`, and `walker` follows them, with what
each variable may hold in a `state`.
"""
