"""The guards, which can stop a write before LXD sees it."""
