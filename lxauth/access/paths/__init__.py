"""Paths: the chains of LXD's documented features by which a subject gets more than it holds.

All that lxauth knows of escalation is here. `steps.py` is the table of steps, `search.py` chains them, and `cuts.py`
finds the changes that close a chain. A step's conditions come from `host.py`, `estate.py` and `rights.py`.
"""
