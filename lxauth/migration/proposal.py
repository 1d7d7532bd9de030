"""Turns a trust-store certificate into a fine-grained identity, with a group that gives it nearly the same rights."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from lxauth.access import groups as group_rules
from lxauth.access.context import Context
from lxauth.access.groups import Granted, can_carry_grants, grants_of, is_too_large, projects_of
from lxauth.access.verdict import ALLOWED
from lxauth.errors import UsageError
from lxauth.migration.stand_ins import unmarked
from lxauth.state import changes as c
from lxauth.state.certificates import flaw
from lxauth.state.draft import applied, future_identity
from lxauth.state.entity import SERVER, Entity
from lxauth.state.principals import RESTRICTED, TLS, UNRESTRICTED, Identity
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.notes import Note, NoteKind
from lxauth.writes.guards.objection import Objection
from lxauth.writes.guards.rules import missing_groups
from lxauth.writes.preview import Proposal
from lxauth.writes.proposals.groups import as_text, new_name

# MERGED (certificate_grants): The grants that give a group nearly the rights of a trust-store certificate.

_ON_THE_SERVER = ("can_view_resources", "can_view_unmanaged_networks")
_ON_EACH_PROJECT = ("can_view_events", "can_view_operations", "can_view_metrics")
_BORROWED = [type for type, row in TYPES.items() if row.flag and type in GRANTABLE and type != "network_acl"]
"""A borrowed ACL is checked in the project that names it, where `operator` covers it."""


def matching_grants(context: Context, old: Identity) -> list[Granted]:
    if old.kind == UNRESTRICTED:
        return [(SERVER, "admin")]
    state, model = context.state, context.model
    projects = projects_of(state, old)
    lacking = [name for name in _ON_EACH_PROJECT if ("project", name) not in model.implied("project", "operator")]
    grants = [(project, name) for project in projects for name in ("operator", *lacking)]
    grants += [(SERVER, name) for name in _ON_THE_SERVER if name in model.grantable("server")]
    default = state.project("default")
    if default is None or default in projects:
        return grants
    for type in _BORROWED:
        more = list(_borrowed(context, type, projects, default))
        more += [(project, "can_view") for project in group_rules.unviewable_projects(model, grants + more)]
        if not is_too_large(state.server, grants + more):  # What does not fit shows as a loss.
            grants += more
    return list(dict.fromkeys(grants))


def _borrowed(context: Context, type: str, projects: list[Entity], default: Entity) -> Iterator[Granted]:
    """Grants on `default` for a whole type, or one by one where those would reach more than the certificate does."""
    state, model = context.state, context.model
    borrowers = [project for project in projects if state.borrows(project.name, type)]
    stored = state.inventory[type].by_project.get("default", []) if borrowers else []
    reached = [entity for entity in stored if any(_reaches(context, Target(entity, one)) for one in borrowers)]
    if len(reached) < len(stored) or type == "storage_volume":
        yield from ((entity, name) for entity in filter(can_carry_grants, reached) for name in model.grantable(type))
    elif borrowers:
        for name in model.grantable(type):
            offered = set(model.from_ancestor(type, name, "project")) & set(model.grantable("project"))
            yield default, min(sorted(offered), key=lambda one: len(model.implied("project", one)))


def _reaches(context: Context, target: Target) -> bool:
    if target.entity.type == "network":
        return context.authorizer.hiding_setting(target) == ""
    return target.entity.volume_type in ("", "custom")


_RECOVER = "`lxauth certificate migrate`, run by the same user on the same machine, finishes or undoes it"


class Part(NamedTuple):
    """The changes that migrate one certificate."""

    group_changes: Sequence[c.Change]
    deletion: c.DeleteIdentity
    creation: c.CreateIdentity
    moved_grants: Sequence[c.AddGrant]


def parts_of(changes: Sequence[c.Change]) -> list[Part]:
    parts, start = [], 0
    for index, (deletion, creation) in enumerate(pairwise(changes)):
        if isinstance(deletion, c.DeleteIdentity) and isinstance(creation, c.CreateIdentity):
            new = future_identity(creation)
            moved = [one for one in changes[index:] if isinstance(one, c.AddGrant) and one.entity == new]
            parts.append(Part(changes[start:index], deletion, creation, moved))
            start = index + 2 + len(moved)
    return parts


def migrate(
    context: Context, words: Sequence[str] | None, group: str | None = None, into: str | None = None
) -> Proposal:
    """None stands for every client certificate that can be migrated."""
    state = context.state
    if group is not None and into is not None:
        raise UsageError(
            "both `--group` and `--into` are given", "`--group` names a new group, `--into` one that exists"
        )
    into = None if into is None else as_text(into).removeprefix("group/")
    if into is not None and (missing := missing_groups(state, [into])):
        return Proposal(objections=missing)
    if words is None and (gap := state.gaps.get("identity")):
        raise UsageError("`--all` needs every certificate in sight", gap)
    everyone = (one for one in state.identities.values() if one.kind in (RESTRICTED, UNRESTRICTED))
    chosen = sorted(everyone, key=state.label) if words is None else [_named(context, word) for word in words]
    changes: list[c.Change] = []
    notes: list[str] = []
    objections: list[Objection] = []
    for old in dict.fromkeys(chosen):
        if old.kind == TLS:
            notes.append(f"{state.label(old)} is a fine-grained identity already")
        elif not (obstacles := list(_obstacles(context, old))):
            one = _migration(context, applied(state, changes) if changes else state, old, group, into)
            changes += one.changes
            notes += one.notes
        elif words is None:
            notes.append(Note(f"{state.label(old)} is left out: {obstacles[0]}", NoteKind.UNMET))
        else:
            prefix = f"{state.label(old)}: " if len(chosen) > 1 else ""
            objections += (one._replace(message=prefix + one.message) for one in obstacles)
    if (
        changes
        and context.authorizer.verdict(context.actor("me"), Target(SERVER), "can_create_identities") is not ALLOWED
    ):
        message = "without server can_create_identities you could neither finish this nor put the certificate back"
        objections.append(Objection("migration", message, "run it as an administrator"))
    return Proposal(objections=objections) if objections else Proposal(changes, notes)


def _named(context: Context, word: str) -> Identity:
    state, name = context.state, word.removeprefix("tls/")
    unfinished = {unmarked(one.name) for one in state.identities.values() if one.kind.legacy and _is_marked(one)}
    found = None if name in unfinished else context.subjects.exact.identity(word if word == "me" else f"tls/{name}")
    if found is None or unmarked(found.name) in unfinished:
        raise UsageError(f"a migration of `{word}` is under way, or was left unfinished", _RECOVER)
    if found.kind not in (RESTRICTED, UNRESTRICTED, TLS):
        hint = "only client certificates can be migrated"
        raise UsageError(f"{state.label(found)} is of type `{found.kind.text}`", hint)
    return found


def _is_marked(entry: Identity) -> bool:
    return unmarked(entry.name) != entry.name


def _migration(context: Context, state: State, old: Identity, group: str | None, into: str | None) -> Proposal:
    """`state` has the migrations that come before this one."""
    changes: list[c.Change] = []
    notes: list[str] = []
    if (name := into) is None:
        name = re.sub("[/:]", "-", old.name) if group is None else new_name(group, "group")
        grants = matching_grants(context, old)
        changes, notes = _group_changes(state, name, grants, old), list(_notes(state, old, grants))
    created = c.CreateIdentity(TLS, old.name, (name,), old.certificate, old.identifier)
    changes += [c.DeleteIdentity(old.entity), created, *_grants_on(state, old.entity, future_identity(created))]
    return Proposal(changes, notes)


def _notes(state: State, old: Identity, grants: list[Granted]) -> Iterator[str]:
    yield "losing a role's name, such as `operator`, costs nothing: only a lost `can_` entitlement stops a request"
    default = state.project("default")
    if default and (default, "can_view") in grants:
        yield "the grants in project default cover what its projects borrow from there; revoke those it does not need"
    if old.kind == RESTRICTED:
        yield "server can_view_metrics is left out, since it would show an identity every project's metrics"


def _obstacles(context: Context, old: Identity) -> Iterator[Objection]:
    """Whatever would fail once the certificate is out of the trust store, or would keep it from going back."""
    state = context.state
    if old.entity.ref == state.caller.ref:
        message = "this is your own certificate, and LXD would stop trusting it halfway"
        yield Objection("lockout", message, "run this on the server, or as another administrator")
    if _is_marked(old):
        yield Objection("migration", "its migration is under way, or was left unfinished", _RECOVER)
    if problem := flaw(old.certificate, context.now):
        yield Objection("migration", f"the certificate {problem}, so LXD would not take it again", "replace it first")
    is_shared = state.label(old) != f"tls/{old.name}"
    if is_shared or old.name.startswith("-") or "/" in old.name:
        message = f"LXD would not take the certificate again under the name `{old.name}`"
        yield Objection("migration", message, "give it a plain name of its own with `lxc config trust edit`")


def _group_changes(state: State, name: str, grants: list[Granted], old: Identity) -> list[c.Change]:
    """A group with exactly these grants may be shared. An empty one may be left from an earlier try."""
    group, description = state.group_named.get(name), f"Migrated from certificate {old.name}"
    granting: list[c.Change] = [c.AddGrant(name, *grant) for grant in grants]
    if group is None:
        return [c.CreateGroup(name, description), *granting]
    if (group.description, group.grants) == (description, ()) and not state.members[group.entity.ref]:
        return granting
    if set(grants_of(state, group)) != set(grants) or group.raw_grants:
        raise UsageError(
            f"group `{name}` exists, with other grants",
            "name a new group with `--group`, or join this one with `--into`",
        )
    return []


def _grants_on(state: State, old: Entity, new: Entity) -> list[c.Change]:
    """LXD drops the grants on a certificate together with it."""
    groups = state.groups.values()
    return [c.AddGrant(group.name, new, name) for group in groups for name, ref in group.grants if ref == old.ref]
