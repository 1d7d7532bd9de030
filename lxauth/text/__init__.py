"""Text at the edges: files as people save them, JSON, proxy variables, and names that print safely."""
