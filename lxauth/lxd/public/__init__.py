"""Reading a state through the public API."""
