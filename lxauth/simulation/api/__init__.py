"""LXD's API: what guards each request."""
