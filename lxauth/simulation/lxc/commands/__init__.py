"""The table of commands, in a file for each family."""
