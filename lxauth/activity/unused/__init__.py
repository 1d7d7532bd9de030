"""`unused`: from a recording, the identities and grants that could go."""
