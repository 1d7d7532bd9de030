"""Proposals from edited YAML. As in `lxc`, a description, permissions or groups that are left out are emptied."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from lxauth.access.context import Context
from lxauth.access.groups import Granted, all_grants
from lxauth.errors import UsageError
from lxauth.state.certificates import parse_certificate
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    DescribeGroup,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
    ReplaceCertificate,
)
from lxauth.state.principals import Group, Identity, RightsSource
from lxauth.state.progress import Conflict
from lxauth.state.types import type_named
from lxauth.text.records import Record
from lxauth.text.spelling import did_you_mean
from lxauth.words.phrase import parse_phrase
from lxauth.writes.guards.objection import Objection
from lxauth.writes.guards.rules import missing_group_objections
from lxauth.writes.preview import Proposal
from lxauth.writes.proposals.documents import Document
from lxauth.writes.proposals.grants import actions_of
from lxauth.writes.proposals.identities import find_fine_grained, require_usable_certificate

_EDIT_AGAIN = "nothing was changed; edit it again"


def edit_group(context: Context, word: str, document: Document) -> Proposal:
    """Propose the changes that give a group the description, grants, members and mappings in a YAML document."""
    group = context.subjects.group(word)
    changes: list[Change] = []
    description = document.get("description", "")
    if description != group.description:
        changes.append(DescribeGroup(group.name, description))
    changes += _grant_changes(context, group, document)
    if document.get("name", group.name) != group.name:
        note = f"the YAML is group {document['name']}'s, so only its description and permissions are taken"
        return Proposal(changes, [f"{note}; `lxauth group rename` renames"])

    links = [*_member_changes(context, group, document), *_mapping_changes(context, group, document)]
    links.sort(key=lambda change: isinstance(change, RemoveMember | RemoveMapping))  # Additions go first.
    known = context.state.idp_group_named
    objections = [
        Objection("missing-group", f"no IdP group `{name}`", did_you_mean(name, known) or "create it first")
        for name in document.get("identity_provider_groups", ())
        if name not in known
    ]
    if objections:
        return Proposal([], objections=objections)
    return Proposal(changes + links)


def _grant_changes(context: Context, group: Group, document: Document) -> list[Change]:
    """Return the grants to add and to remove, so that a group has exactly the document's `permissions`."""
    grants = all_grants(context.state, group)
    held_by_row = {(entity.type, entity.url, entitlement): (entity, entitlement) for entity, entitlement in grants}
    held = dict.fromkeys(held_by_row.values())
    rows = [(row["entity_type"], row["url"], row["entitlement"]) for row in document.get("permissions", ())]
    wanted = dict.fromkeys(held_by_row.get(row) or _resolve_permission(context, *row) for row in rows)
    changes: list[Change] = [AddGrant(group.name, *grant) for grant in wanted if grant not in held]
    changes += [RemoveGrant(group.name, *grant) for grant in held if grant not in wanted]
    return changes


def _resolve_permission(context: Context, type: str, url: str, entitlement: str) -> Granted:
    """Return the entity and entitlement that one of a document's `permissions` names, or raise `UsageError`."""
    if not url.startswith("/"):
        raise UsageError(f"`{url}` is not the URL of an entity", "`lxauth permission list` shows the URLs")
    phrase = parse_phrase([url])
    if phrase.type != type_named(type):
        raise UsageError(f"`{url}` is of type {phrase.type}, not {type}")
    action, *further_actions = actions_of(context, phrase._replace(entitlement=entitlement))
    if action.is_compound or further_actions:
        raise UsageError(f"`{entitlement}` is not one entitlement", "`lxauth grant` takes tasks and lists")
    if action.target.through:
        raise UsageError(f"`{url}` is borrowed from project default", f"write `{action.target.entity.url}`")
    return action.target.entity, action.entitlement


def _member_changes(context: Context, group: Group, document: Document) -> list[Change]:
    """Return the members to add and to remove, so that a group has the document's `identities`, if it has that key."""
    if "identities" not in document:
        return []
    words = [f"{method}/{name}" for method, names in document["identities"].items() for name in names]
    wanted = dict.fromkeys(find_fine_grained(context, word).entity for word in words)
    members = dict.fromkeys(member.entity for member in context.state.members[group.entity.ref])
    changes: list[Change] = [AddMember(group.name, identity) for identity in wanted if identity not in members]
    changes += [RemoveMember(group.name, identity) for identity in members if identity not in wanted]
    return changes


def _mapping_changes(context: Context, group: Group, document: Document) -> list[Change]:
    """Return the mappings to add and to remove, so that a group has the document's IdP groups, if it has that key."""
    if "identity_provider_groups" not in document:
        return []
    mapped = [idp_group.name for idp_group in context.state.mappings[group.entity.ref]]
    added, removed = _added_and_removed(mapped, document["identity_provider_groups"])
    changes: list[Change] = [AddMapping(group.name, name) for name in added]
    changes += [RemoveMapping(group.name, name) for name in removed]
    return changes


def edit_identity(context: Context, word: str, document: Document) -> Proposal:
    """Propose the changes that give an identity the groups and the certificate in a YAML document."""
    state = context.state
    identity = find_fine_grained(context, word)
    if identity.kind.power is RightsSource.ROOT:  # Emptying its groups would seem to take its access away.
        message = f"{state.label(identity)} is an administrator whatever its groups, and LXD refuses to edit it"
        raise UsageError(message, "revoke its token, or delete it")
    wanted = document.get("groups", ())
    if objections := missing_group_objections(state, wanted):
        return Proposal(objections=objections)
    added, removed = _added_and_removed([state.groups[ref].name for ref in identity.groups], wanted)
    changes: list[Change] = [AddMember(name, identity.entity) for name in added]
    changes += [RemoveMember(name, identity.entity) for name in removed]
    changes += _certificate_changes(context, identity, document.get("tls_certificate", ""))
    notes = []
    if document.get("name", identity.name) != identity.name:
        notes.append("`name` is ignored: LXD cannot rename an identity")
    return Proposal(changes, notes)


def _certificate_changes(context: Context, identity: Identity, pem: str) -> list[Change]:
    """Return the change that gives an identity this certificate, or none if the text is empty or it has that one."""
    if pem.strip() in ("", identity.certificate.strip()):
        return []
    if not identity.certificate:
        raise UsageError(f"{context.state.label(identity)} takes no certificate", f"its type is `{identity.kind.text}`")
    certificate = parse_certificate(pem, "`tls_certificate`")
    if certificate.fingerprint == identity.identifier:
        return []
    require_usable_certificate(context, certificate)
    return [ReplaceCertificate(identity.entity, certificate.pem, certificate.fingerprint)]


def edit_idp_group(context: Context, word: str, document: Document) -> Proposal:
    """Propose the changes that map an IdP group to exactly the groups in a YAML document."""
    state = context.state
    idp_group = context.subjects.idp_group(word)
    wanted = document.get("groups", ())
    if objections := missing_group_objections(state, wanted):
        return Proposal(objections=objections)
    added, removed = _added_and_removed([state.groups[ref].name for ref in idp_group.groups], wanted)
    changes: list[Change] = [AddMapping(name, idp_group.name) for name in added]
    changes += [RemoveMapping(name, idp_group.name) for name in removed]
    notes = []
    if document.get("name", idp_group.name) != idp_group.name:
        notes.append("`name` is ignored; `lxauth idp-group rename` renames")
    return Proposal(changes, notes)


def _added_and_removed(old: Sequence[str], new: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the names that are only in `new`, and those that are only in `old`, each sorted."""
    return sorted(set(new) - set(old)), sorted(set(old) - set(new))


def require_edit_still_applies(shown: Record, edited: Record, current: Record) -> None:
    """Raise `Conflict` if, during an edit, the identity was replaced or a removed item may have been renamed.

    Either would turn the edit into another. `shown` is what the editor began with, and `current` what LXD has now.
    """
    if shown.get("id", current.get("id")) != current.get("id"):
        raise Conflict("the identity or its certificate has been replaced since the edit began", _EDIT_AGAIN)
    for key, shown_items, edited_items, current_items in _versions_of_lists(shown, edited, current):
        is_removed_item_gone = any(item not in edited_items and item not in current_items for item in shown_items)
        has_item_appeared = any(item not in shown_items and item not in edited_items for item in current_items)
        if is_removed_item_gone and has_item_appeared:
            raise Conflict(f"what the edit removes from `{key}` may have been renamed since it began", _EDIT_AGAIN)


def _versions_of_lists(shown: Record, edited: Record, current: Record) -> Iterator[tuple[str, Any, Any, Any]]:
    """Yield the key of each list in a document, at any depth, with the list as shown, as edited and as it is now."""
    for key, shown_value in shown.items():
        if key not in edited:
            continue
        if isinstance(shown_value, dict):
            edited_lists = {name: edited[key].get(name, []) for name in shown_value}
            yield from _versions_of_lists(shown_value, edited_lists, current.get(key) or {})
        elif isinstance(shown_value, list):
            yield key, shown_value, edited[key], current.get(key) or []
