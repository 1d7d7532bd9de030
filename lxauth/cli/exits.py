"""Exit codes. They never depend on the format."""

OK = 0
NO = 1
"""Denied, or something differs or was found."""
ERROR = 2
INCOMPLETE = 3
"""The verdict is unknown, or the answer is incomplete."""
GUARD = 4
"""A guard stopped a write."""
INTERRUPTED = 130
CLOSED_PIPE = 141

OF_VERDICT = {"allowed": OK, "denied": NO, "unknown": INCOMPLETE, "error": ERROR}
