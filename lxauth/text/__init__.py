"""Text at the edges: files, YAML and JSON, times, notes, proxy variables, and names that print safely."""
