"""Defines the columns of each list that mirrors one of `lxc auth`, by the letters that `--columns` takes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from lxauth.render.lxc_style import Column, key_column
from lxauth.text.records import Record

_SHORT_FINGERPRINT = 12
"""This many characters of a fingerprint name an identity too."""


def _date_column(title: str, key: str) -> Column:
    """Return a column that shows the date of a record's timestamp, without its time of day."""
    return Column(title, lambda record: (record[key] or "")[: len("YYYY-MM-DD")])


def _time_column(title: str, key: str) -> Column:
    """Return a column that shows a record's timestamp as Go prints it: `2025-01-31 09:00:00 +0000 UTC`."""
    return Column(title, lambda record: re.sub("Z$", " +0000 UTC", record[key].replace("T", " ")))


def _short_identifier(identity: Record) -> str:
    """Return an OIDC identity's whole identifier, or the first twelve characters of any other's."""
    identifier = str(identity["id"])
    return identifier if identity["authentication_method"] == "oidc" else identifier[:_SHORT_FINGERPRINT]


def _effective_groups_cell(identity: Record) -> str | Sequence[str]:
    """Return an identity's effective groups, or `(unknown)` if LXD does not tell them."""
    groups: Sequence[str] | None = identity["effective_groups"]
    return "(unknown)" if groups is None else groups


_NAME = key_column("NAME", "name")
_GROUPS = key_column("GROUPS", "groups")
_TYPE = key_column("TYPE", "type")
_EXPIRY = _date_column("EXPIRY DATE", "expires_at")

GROUP_COLUMNS = {"n": _NAME, "d": key_column("DESCRIPTION", "description")}
IDP_GROUP_COLUMNS = {"n": _NAME, "g": _GROUPS}
IDENTITY_COLUMNS = {
    "a": key_column("AUTHENTICATION METHOD", "authentication_method")._replace(implied_by="TYPE"),
    "t": _TYPE,
    "n": _NAME,
    "i": key_column("IDENTIFIER", "id")._replace(short_cell=_short_identifier),
    "g": _GROUPS,
    "e": Column("EFFECTIVE GROUPS", _effective_groups_cell),
    "x": _EXPIRY,
    "l": _date_column("LAST LOGIN", "last_login"),
}
CERTIFICATE_COLUMNS = {
    "n": _NAME,
    "t": _TYPE,
    "f": Column("FINGERPRINT", lambda record: record["fingerprint"][:_SHORT_FINGERPRINT]),
    "p": Column("PROJECTS", lambda record: record["projects"] if record["restricted"] else "(unrestricted)"),
    "x": _EXPIRY,
}
SESSION_COLUMNS = (
    key_column("EMAIL", "email"),
    key_column("USERNAME", "username"),
    key_column("UUID", "uuid"),
    key_column("IP ADDRESS", "ip"),
    key_column("USER AGENT", "user_agent"),
    _time_column("CREATION DATE", "created_at"),
    _time_column("EXPIRY DATE", "expires_at"),
)
PERMISSION_COLUMNS = {
    "t": key_column("ENTITY TYPE", "entity_type"),
    "u": key_column("URL", "url"),
    "e": key_column("ENTITLEMENTS ==> (GROUPS)", "entitlements"),
}


def permissions_by_entity(permissions: Iterable[Record], most_unassigned: int, is_csv: bool) -> list[Record]:
    """Merge permissions into one record for each entity, for the table of `permission list`.

    A record lists the entitlements that groups hold, with those groups, and then the first `most_unassigned` of the
    others. Zero means all of them.
    """
    entitlements_by_entity: dict[tuple[str, str], tuple[list[str], list[str]]] = {}
    for permission in permissions:
        assigned, unassigned = entitlements_by_entity.setdefault(
            (permission["entity_type"], permission["url"]), ([], [])
        )
        entitlement, groups = permission["entitlement"], permission["groups"]
        if not groups:
            unassigned.append(entitlement)
        elif is_csv:
            assigned.append(f"{entitlement}:({','.join(groups)})")
        else:
            assigned.append(f"{entitlement} ==> ({', '.join(groups)})")

    records = []
    for (type, url), (assigned, unassigned) in entitlements_by_entity.items():
        shown_unassigned = sorted(unassigned)
        if 0 < most_unassigned < len(unassigned):
            shown_unassigned = [*shown_unassigned[:most_unassigned], "..."]
        records.append({"entity_type": type, "url": url, "entitlements": sorted(assigned) + shown_unassigned})
    return records
