"""Text at the edges: reading files as people save them, and printing names safely."""
