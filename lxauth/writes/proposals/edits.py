"""Proposals from edited YAML. As in `lxc`, a description, permissions or groups that are left out are emptied."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from lxauth.access.context import Context
from lxauth.access.groups import Granted, all_grants
from lxauth.errors import UsageError
from lxauth.state import changes as c
from lxauth.state.certificates import parse_certificate
from lxauth.state.principals import Group, Power
from lxauth.state.progress import Conflict
from lxauth.state.types import type_named
from lxauth.text.shapes import Record
from lxauth.text.spelling import did_you_mean
from lxauth.words.phrase import parse_phrase
from lxauth.writes.guards.objection import Objection
from lxauth.writes.guards.rules import missing_groups
from lxauth.writes.preview import Proposal
from lxauth.writes.proposals.documents import Document
from lxauth.writes.proposals.grants import actions_of
from lxauth.writes.proposals.identities import fine_grained, require_usable


def edit_group(context: Context, word: str, document: Document) -> Proposal:
    group = context.subjects.group(word)
    grants = all_grants(context.state, group)
    held = {(entity.type, entity.url, name): (entity, name) for entity, name in grants}
    rows = ((row["entity_type"], row["url"], row["entitlement"]) for row in document.get("permissions", ()))
    wanted = dict.fromkeys(held.get(row) or _granted(context, *row) for row in rows)
    description, had = document.get("description", ""), dict.fromkeys(held.values())
    changes: list[c.Change] = [c.DescribeGroup(group.name, description)] if description != group.description else []
    changes += [c.AddGrant(group.name, *grant) for grant in wanted if grant not in had]
    changes += [c.RemoveGrant(group.name, *grant) for grant in had if grant not in wanted]
    if document.get("name", group.name) != group.name:
        note = f"the YAML is group {document['name']}'s, so only its description and permissions are taken"
        return Proposal(changes, [f"{note}; `lxauth group rename` renames"])
    known = context.state.idp_group_named
    objections = [
        Objection("missing-group", f"no IdP group `{name}`", did_you_mean(name, known) or "create it first")
        for name in document.get("identity_provider_groups", ())
        if name not in known
    ]
    links = sorted(_links(context, group, document), key=lambda one: isinstance(one, c.RemoveMember | c.RemoveMapping))
    return Proposal([] if objections else changes + links, objections=objections)


def _granted(context: Context, type: str, url: str, entitlement: str) -> Granted:
    if not url.startswith("/"):
        raise UsageError(f"`{url}` is not the URL of an entity", "`lxauth permission list` shows the URLs")
    phrase = parse_phrase([url])
    if phrase.type != type_named(type):
        raise UsageError(f"`{url}` is of type {phrase.type}, not {type}")
    action, *more = actions_of(context, phrase._replace(entitlement=entitlement))
    if action.is_compound or more:
        raise UsageError(f"`{entitlement}` is not one entitlement", "`lxauth grant` takes tasks and lists")
    if action.target.through:
        raise UsageError(f"`{url}` is borrowed from project default", f"write `{action.target.entity.url}`")
    return action.target.entity, action.entitlement


def _links(context: Context, group: Group, document: Document) -> Iterator[c.Change]:
    """Members and mappings are written on the identity and the IdP group. Where the key is left out, they stay."""
    state, ref = context.state, group.entity.ref
    if "identities" in document:
        words = (f"{method}/{name}" for method, names in document["identities"].items() for name in names)
        wanted = dict.fromkeys(fine_grained(context, word).entity for word in words)
        members = dict.fromkeys(member.entity for member in state.members[ref])
        yield from (c.AddMember(group.name, one) for one in wanted if one not in members)
        yield from (c.RemoveMember(group.name, one) for one in members if one not in wanted)
    if "identity_provider_groups" in document:
        added, removed = _difference([one.name for one in state.mappings[ref]], document["identity_provider_groups"])
        yield from (c.AddMapping(group.name, name) for name in added)
        yield from (c.RemoveMapping(group.name, name) for name in removed)


def edit_identity(context: Context, word: str, document: Document) -> Proposal:
    identity, state = fine_grained(context, word), context.state
    if identity.kind.power is Power.ROOT:  # Emptying its groups would seem to take its access away.
        message = f"{state.label(identity)} is an administrator whatever its groups, and LXD refuses to edit it"
        raise UsageError(message, "revoke its token, or delete it")
    if objections := missing_groups(state, document.get("groups", ())):
        return Proposal(objections=objections)
    added, removed = _difference([state.groups[ref].name for ref in identity.groups], document.get("groups", ()))
    changes: list[c.Change] = [c.AddMember(name, identity.entity) for name in added]
    changes += [c.RemoveMember(name, identity.entity) for name in removed]
    if (pem := document.get("tls_certificate", "")).strip() not in ("", identity.certificate.strip()):
        if not identity.certificate:
            raise UsageError(f"{state.label(identity)} takes no certificate", f"its type is `{identity.kind.text}`")
        certificate = parse_certificate(pem, "`tls_certificate`")
        if certificate.fingerprint != identity.identifier:
            require_usable(context, certificate)
            changes.append(c.ReplaceCertificate(identity.entity, certificate.pem, certificate.fingerprint))
    is_renamed = document.get("name", identity.name) != identity.name
    return Proposal(changes, ["`name` is ignored: LXD cannot rename an identity"] if is_renamed else [])


def edit_idp_group(context: Context, word: str, document: Document) -> Proposal:
    idp_group, state = context.subjects.idp_group(word), context.state
    if objections := missing_groups(state, document.get("groups", ())):
        return Proposal(objections=objections)
    added, removed = _difference([state.groups[ref].name for ref in idp_group.groups], document.get("groups", ()))
    changes: list[c.Change] = [c.AddMapping(name, idp_group.name) for name in added]
    changes += [c.RemoveMapping(name, idp_group.name) for name in removed]
    is_renamed = document.get("name", idp_group.name) != idp_group.name
    return Proposal(changes, ["`name` is ignored; `lxauth idp-group rename` renames"] if is_renamed else [])


def _difference(old: Sequence[str], new: Sequence[str]) -> tuple[list[str], list[str]]:
    """What is added, and what is removed."""
    return sorted(set(new) - set(old)), sorted(set(old) - set(new))


# MERGED (editing): What somebody else may have done while an editor was open, that would turn the edit into another.

_HINT = "nothing was changed; edit it again"


def require_same_object(shown: Record, edited: Record, current: Record) -> None:
    if shown.get("id", current.get("id")) != current.get("id"):
        raise Conflict("the identity has been replaced, or its certificate has, since the edit began", _HINT)
    for key, old, wanted, now in _lists(shown, edited, current):
        is_removed_one_gone = any(item not in wanted and item not in now for item in old)
        if is_removed_one_gone and any(item not in old and item not in wanted for item in now):
            raise Conflict(f"what the edit removes from `{key}` may have been renamed since it began", _HINT)


def _lists(shown: Record, edited: Record, current: Record) -> Iterator[tuple[str, Any, Any, Any]]:
    for key, old in shown.items():
        if isinstance(old, dict) and key in edited:
            yield from _lists(old, {name: edited[key].get(name, []) for name in old}, current.get(key) or {})
        elif isinstance(old, list) and key in edited:
            yield key, old, edited[key], current.get(key) or []
