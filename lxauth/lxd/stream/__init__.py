"""LXD's event stream, from every cluster member."""
