"""The ways in that belong to nobody whom LXD lists: a trust password, unspent trust tokens, and public images."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.access.context import Context
from lxauth.state.entity import Entity
from lxauth.state.server import PASSWORD_SETTING
from lxauth.state.state import State
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import counted, quoted_list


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


def public_image_notes(state: State, target: Entity | None) -> Iterator[Note]:
    """Yield a note if the target is a project that has public images. LXD does not say what one was made from."""
    if target is None or target.type != "project":
        return
    public = list(filter(state.is_public, state.inventory["image"].by_project.get(target.name, ())))
    if public:
        images = counted(len(public), "public image")
        yield Note(f"anybody can download {images} of {target}; one that was published from an instance has its files")
