"""What a project's `restricted.*` and `limits.*` settings refuse."""
