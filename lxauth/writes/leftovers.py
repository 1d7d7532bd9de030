"""What stays when an identity is deleted: its personal group, and others that look like the same person's."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence

from lxauth.access.personal import personal_group
from lxauth.state import changes as c
from lxauth.state.principals import CLUSTER_MEMBER, Identity
from lxauth.state.state import State
from lxauth.text.spelling import series

_SHORTEST = 3
_IMPERSONAL = {
    *("laptop", "desktop", "notebook", "macbook", "workstation", "phone", "home", "work", "host", "server", "local"),
    *("old", "new", "test", "prod", "admin", "root", "user", "bot", "cert", "client", "token", "key", "lxd", "lxc"),
    *("com", "org", "net", "example", "van", "von", "der"),
}


def leftovers(state: State, changes: Sequence[c.Change]) -> Iterator[str]:
    if any(isinstance(change, c.CreateIdentity) for change in changes):  # A migration: the person stays.
        return
    for entity in (change.identity for change in changes if isinstance(change, c.DeleteIdentity)):
        gone = state.identities[entity.ref]
        if alike := sorted(state.label(one) for one in state.identities.values() if _looks_like(one, gone)):
            yield f"this leaves {series(alike)}, which may be the same person's; `lxauth tree` shows what each holds"
        name, founding = personal_group(state, entity)
        if not founding:
            yield f"its personal group stays, with no members: `lxauth group delete {name}` removes it"


def _looks_like(one: Identity, other: Identity) -> bool:
    if one is other or one.kind == CLUSTER_MEMBER:
        return False
    if one.kind.method == other.kind.method == "oidc":  # Colleagues share first names, so only a whole name counts.
        return not _whole_names(one).isdisjoint(_whole_names(other))
    return not _words(one).isdisjoint(_words(other))


def _names(identity: Identity) -> list[list[str]]:
    """The words of its name, and of an email address up to the `@`, without accents and digits."""
    texts = (identity.name, identity.identifier if identity.kind.method == "oidc" else "")
    plain = (unicodedata.normalize("NFKD", text.partition("@")[0]).casefold() for text in texts)
    return [re.findall(r"[^\W\d_]+", "".join(x for x in text if not unicodedata.combining(x))) for text in plain]


def _whole_names(identity: Identity) -> set[str]:
    return {name for words in _names(identity) if len(name := "".join(words)) >= _SHORTEST} - _IMPERSONAL


def _words(identity: Identity) -> set[str]:
    single = {word for words in _names(identity) for word in words if len(word) >= _SHORTEST}
    return (single | _whole_names(identity)) - _IMPERSONAL
