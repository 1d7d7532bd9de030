"""`audit`: finds access that is dangerous, broken or needless.

Each rule is a small function with its severity and advice. Its docstring is its condition in the generated manual.
"""
