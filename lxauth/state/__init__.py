"""What a server holds, as immutable values keyed by ID, and the changes to it."""
