"""Lists the requests that LXD refused."""
