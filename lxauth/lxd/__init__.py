"""Everything that talks to LXD."""
