"""`diff` and `audit`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from lxauth.app.session import Session
from lxauth.state.inventory import GRANTABLE_ENTITIES

if TYPE_CHECKING:
    from lxauth.questions.audit.report import Report
    from lxauth.questions.diff import Difference

_WITH_SETTINGS = replace(GRANTABLE_ENTITIES, all_settings=True)


def diff_sessions(earlier: Session, later: Session) -> Difference:
    from lxauth.questions.diff import diff

    needs = replace(_WITH_SETTINGS, public_images=True)
    old = earlier.scene(needs)
    return later.ask(needs, lambda scene: diff(old, scene, later.remote))


def audit_session(session: Session, ignore: Sequence[str] = (), expiring_days: int = 30) -> Report:
    """Each of `ignore` is `RULE` or `RULE:SUBJECT`."""
    from lxauth.questions.audit.report import audit, parse_ignored

    ignored = parse_ignored(ignore)
    return session.ask(_WITH_SETTINGS, lambda scene: audit(scene, ignored, expiring_days))
