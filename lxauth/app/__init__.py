"""The library's API: thin methods that read their arguments, and put a question to a session."""
