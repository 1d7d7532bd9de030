"""Paths: the chains of LXD's documented features by which a subject gets more than it holds.

All that lxauth knows of escalation is here. `steps.py` is the table of steps, and `search.py` chains them. `host.py`
says which settings open the host. A step's conditions are in `estate.py` and `rights.py`.
"""
