"""The guards, which can stop a write before LXD sees it. `run_guards` in `rules.py` is the place to start."""
