"""The ways in that belong to nobody whom LXD lists: a trust password, and unspent trust tokens."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.access.context import Context
from lxauth.state.entity import Entity
from lxauth.state.server import PASSWORD_SETTING
from lxauth.state.state import State
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import quoted_list


def unlisted_notes(state: State, project: str = "") -> Iterator[Note]:
    """Yield a note on a trust password, and on the tokens that make an administrator or that open this project."""
    if state.server.has_trust_password:
        text = f"{PASSWORD_SETTING} is set: whoever knows it can make themselves an administrator"
        yield Note(text, NoteKind.LOGIN)
    tokens = state.trust_tokens()
    if names := sorted(token.name for token in tokens if not token.restricted):
        text = f"whoever has the unspent trust token for {quoted_list(names, 'or')} can become an administrator"
        yield Note(text, NoteKind.LOGIN)
    if names := sorted(token.name for token in tokens if token.restricted and project in token.projects):
        text = f"whoever has the unspent trust token for {quoted_list(names, 'or')} can get all of project {project}"
        yield Note(text, NoteKind.LOGIN)


def token_path_notes(context: Context, target: Entity) -> Iterator[Note]:
    """Yield a note for each restricted token whose certificate would have a path out of its projects to the target."""
    project = target.owner.name if target.owner else ""
    tokens = [token for token in context.state.trust_tokens() if token.restricted and project not in token.projects]
    if not tokens:
        return
    from lxauth.access.paths.entrants import Entrants

    entrants = Entrants(context)
    for token in tokens:
        if arrival := entrants.holder_of(token).arrival(target):
            yield Note(f"whoever has the unspent trust token for `{token.name}` {arrival.text}", NoteKind.LOGIN)
