"""A subject in place of a group, in `grant` and `revoke`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.access.context import Context
from lxauth.access.judging import judge
from lxauth.access.route_text import route_text
from lxauth.access.verdict import ALLOWED, UNKNOWN
from lxauth.errors import UsageError
from lxauth.language.action import Action
from lxauth.language.subjects import IDP_PREFIXES, METHODS
from lxauth.state.entity import Entity
from lxauth.state.principals import Power
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import shell_words

_MOST_ROUTES = 3


def subject_named(context: Context, word: str) -> Entity | None:
    """The identity or IdP group. None for a word that names a group: no group has a `/` in its name."""
    prefix, slash, name = word.partition("/")
    if slash and prefix in IDP_PREFIXES:
        return context.subjects.idp_group(name).entity
    if not slash or prefix not in METHODS:
        return None
    identity = context.subjects.exact.identity(word)
    if identity.kind.power is not Power.GROUPS:
        migrate = shell_words(["lxauth", "certificate", "migrate", identity.name])
        can_migrate = identity.kind.legacy and identity.kind.power in (Power.PROJECTS, Power.ROOT)
        hint = f"make it a fine-grained identity first: `{migrate}`" if can_migrate else "use another identity"
        raise UsageError(
            f"{context.state.label(identity)} is of type `{identity.kind.text}`, and holds no grants", hint
        )
    return identity.entity


def kept_elsewhere(after: Context, subject: str, actions: Sequence[Action]) -> Iterator[Note]:
    """A revocation touches only one group, and there only the grants that it names."""
    actor = after.actor(subject).if_let_in()
    for action in actions:
        verdict, what = judge(after, actor, action), f"{action.entitlement} on {action.target.entity}"
        if verdict is ALLOWED:
            needs = [one for one in action.requirements if not one.is_project_view] or action.requirements
            routes = dict.fromkeys(route_text(x) for one in needs for x in after.routes(actor, actor.principal, one))
            ways = "; ".join(list(routes)[:_MOST_ROUTES])
            yield Note(f"{actor.subject.label} still has {what}, through {ways}", NoteKind.STILL_HELD)
        elif verdict is UNKNOWN:
            text = f"{actor.subject.label} may still have {what} from another group; see `lxauth why`"
            yield Note(text, NoteKind.STILL_HELD)
