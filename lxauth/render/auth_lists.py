"""The columns of each list of `lxc auth`, by the letters that `--columns` takes."""

from __future__ import annotations

import re
from collections.abc import Iterable

from lxauth.render.lxc_style import Column, field
from lxauth.text.shapes import Record

_NAME, _GROUPS, _TYPE = field("NAME", "name"), field("GROUPS", "groups"), field("TYPE", "type")
_EXPIRY = Column("EXPIRY DATE", lambda record: (record["expires_at"] or "")[:10])


def _time(title: str, key: str) -> Column:
    """As Go prints one."""
    return Column(title, lambda record: re.sub("Z$", " +0000 UTC", record[key].replace("T", " ")))


def _short_identifier(record: Record) -> str:
    """Twelve characters of a fingerprint name an identity too."""
    return str(record["id"] if record["authentication_method"] == "oidc" else record["id"][:12])


GROUP_COLUMNS = {"n": _NAME, "d": field("DESCRIPTION", "description")}
IDP_GROUP_COLUMNS = {"n": _NAME, "g": _GROUPS}
IDENTITY_COLUMNS = {
    "a": field("AUTHENTICATION METHOD", "authentication_method")._replace(told_by="TYPE"),
    "t": _TYPE,
    "n": _NAME,
    "i": field("IDENTIFIER", "id")._replace(brief=_short_identifier),
    "g": _GROUPS,
    "e": Column(
        "EFFECTIVE GROUPS", lambda one: "(unknown)" if one["effective_groups"] is None else one["effective_groups"]
    ),
    "x": _EXPIRY,
    "l": Column("LAST LOGIN", lambda record: (record["last_login"] or "")[:10]),
}
CERTIFICATE_COLUMNS = {
    "n": _NAME,
    "t": _TYPE,
    "f": Column("FINGERPRINT", lambda record: record["fingerprint"][:12]),
    "p": Column("PROJECTS", lambda record: record["projects"] if record["restricted"] else "(unrestricted)"),
    "x": _EXPIRY,
}
SESSION_COLUMNS = (
    field("EMAIL", "email"),
    field("USERNAME", "username"),
    field("UUID", "uuid"),
    field("IP ADDRESS", "ip"),
    field("USER AGENT", "user_agent"),
    _time("CREATION DATE", "created_at"),
    _time("EXPIRY DATE", "expires_at"),
)
PERMISSION_COLUMNS = {
    "t": field("ENTITY TYPE", "entity_type"),
    "u": field("URL", "url"),
    "e": field("ENTITLEMENTS ==> (GROUPS)", "entitlements"),
}


def by_entity(permissions: Iterable[Record], most_unassigned: int, is_csv: bool) -> list[Record]:
    """One record for each entity: its entitlements that groups hold, then the first few of the others."""
    entities: dict[tuple[str, str], tuple[list[str], list[str]]] = {}
    for row in permissions:
        assigned, others = entities.setdefault((row["entity_type"], row["url"]), ([], []))
        name, groups = row["entitlement"], row["groups"]
        if groups:
            assigned.append(f"{name}:({','.join(groups)})" if is_csv else f"{name} ==> ({', '.join(groups)})")
        else:
            others.append(name)
    return [
        {"entity_type": type, "url": url, "entitlements": sorted(assigned) + _cut(sorted(others), most_unassigned)}
        for (type, url), (assigned, others) in entities.items()
    ]


def _cut(names: list[str], most: int) -> list[str]:
    return [*names[:most], "..."] if 0 < most < len(names) else names
