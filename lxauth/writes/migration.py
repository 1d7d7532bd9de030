"""Turns a trust-store certificate into a fine-grained identity, with a group that gives it nearly the same rights."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from lxauth.access import group_rules
from lxauth.access.context import Context
from lxauth.access.group_rules import Granted, can_carry_grants, grants_of, is_too_large, projects_of
from lxauth.access.verdict import ALLOWED
from lxauth.errors import UsageError
from lxauth.state import changes as c
from lxauth.state.certificates import flaw
from lxauth.state.draft import future_identity
from lxauth.state.entity import SERVER, Entity
from lxauth.state.principals import RESTRICTED, TLS, UNRESTRICTED, Identity
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.writes.groups import new_name
from lxauth.writes.objection import Objection
from lxauth.writes.preview import Proposal

_ON_THE_SERVER = ("can_view_resources", "can_view_unmanaged_networks")
_ON_EACH_PROJECT = ("can_view_events", "can_view_operations", "can_view_metrics")
_BORROWED = [type for type, row in TYPES.items() if row.flag and type in GRANTABLE and type != "network_acl"]
"""A borrowed ACL is checked in the project that names it, where `operator` covers it."""


def migrate(context: Context, word: str, group_word: str | None = None) -> Proposal:
    state = context.state
    old = context.subjects.identity(word if word.startswith("tls/") or word == "me" else f"tls/{word}")
    if old.kind == TLS:
        return Proposal(notes=[f"{state.label(old)} is a fine-grained identity already"])
    if old.kind not in (RESTRICTED, UNRESTRICTED):
        raise UsageError(f"{state.label(old)} is of type `{old.kind.text}`", "only client certificates can be migrated")
    if objections := list(_obstacles(context, old)):
        return Proposal(objections=objections)
    name = new_name(group_word, "group") if group_word is not None else re.sub("[/:]", "-", old.name)
    grants = [(SERVER, "admin")] if old.kind == UNRESTRICTED else _restricted_grants(context, old)
    created = c.CreateIdentity(TLS, old.name, (name,), old.certificate, old.identifier)
    changes = _group_changes(state, name, grants, old)
    # LXD will not know one certificate twice, so the deletion cannot come last.
    changes += [c.DeleteIdentity(old.entity), created, *_grants_on(state, old.entity, future_identity(created))]
    return Proposal(changes, list(_notes(state, old, grants)))


def _notes(state: State, old: Identity, grants: list[Granted]) -> Iterator[str]:
    yield "losing a role's name, such as `operator`, costs nothing: only a lost `can_` entitlement stops a request"
    default = state.project("default")
    if default and (default, "can_view") in grants:
        yield "the grants in project default cover what its projects borrow from there; revoke those it does not need"
    if old.kind == RESTRICTED:
        yield "server can_view_metrics is left out, since it would show an identity every project's metrics"


def undoing(state: State, changes: Sequence[c.Change]) -> list[c.Change]:
    """What brings the certificate back after these first changes of a migration, whether or not the last was made."""
    old = next((state.identities[one.identity.ref] for one in changes if isinstance(one, c.DeleteIdentity)), None)
    if old is None:
        return []
    projects = tuple(project.name for project in projects_of(state, old))
    deletions = (c.DeleteIdentity(future_identity(one)) for one in changes if isinstance(one, c.CreateIdentity))
    restoration = c.RestoreCertificate(old.name, old.kind == RESTRICTED, projects, old.certificate)
    return [*deletions, restoration, *_grants_on(state, old.entity, old.entity)]


def _obstacles(context: Context, old: Identity) -> Iterator[Objection]:
    """Whatever would fail once the certificate is out of the trust store, or would keep it from going back."""
    state = context.state
    if old.entity.ref == state.caller.ref:
        message = "this is your own certificate, and LXD would stop trusting it halfway"
        yield Objection("lockout", message, "run this on the server, or as another administrator")
    elif context.authorizer.verdict(context.actor("me"), Target(SERVER), "can_create_identities") is not ALLOWED:
        message = "without server can_create_identities you could neither finish this nor put the certificate back"
        yield Objection("migration", message, "run it as an administrator")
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
        raise UsageError(f"group `{name}` exists, with other grants", "name a new group with `--group`")
    return []


def _grants_on(state: State, old: Entity, new: Entity) -> list[c.Change]:
    """LXD drops the grants on a certificate together with it."""
    groups = state.groups.values()
    return [c.AddGrant(group.name, new, name) for group in groups for name, ref in group.grants if ref == old.ref]


def _restricted_grants(context: Context, old: Identity) -> list[Granted]:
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
