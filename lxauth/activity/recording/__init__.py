"""A summary of what a server did, in one SQLite file."""
