"""Migrates trust-store certificates to fine-grained identities, in a way that can be finished or undone if it stops.

`proposal.py` works out the changes, and `running.py` commits them. For each certificate it saves a `journal.py`, and
then `handover.py` sends the requests. If those stop halfway, `recovery.py` finishes or undoes them.
"""
