"""`diff`: who gained and lost what between two states, and through which changes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.groups import grants_of, projects_of
from lxauth.access.impact import Impact, impact, unjudged_shifts, without_shared_rights
from lxauth.access.logins import credential_refusal
from lxauth.actions.commands import command_for
from lxauth.model.model import Model
from lxauth.questions.audit.report import Finding
from lxauth.questions.audit.risks import risks
from lxauth.questions.diff.events import Altered, Deleted, Recreated, Renamed
from lxauth.questions.diff.levelling import levelled
from lxauth.questions.diff.pairing import Pairing, is_same_server, paired
from lxauth.state import changes as c
from lxauth.state.check_limits import name_flaw
from lxauth.state.entity import SERVER, Entity
from lxauth.state.features import Feature
from lxauth.state.percent_names import has_percent
from lxauth.state.principals import Grant, Group, Identity, IdpGroup
from lxauth.state.server import TRUST_SETTING
from lxauth.state.state import Settings, State
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.notes import Note, NoteKind, as_notes

_PRINCIPALS = ("group", "identity", "identity_provider_group", "certificate")
_NO_SETTINGS = Note("projects' settings were not compared: on one side, LXD hid some from lxauth", NoteKind.SETTING)


class Difference(NamedTuple):
    changes: tuple[c.Change, ...]
    impact: Impact
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    risks: tuple[Finding, ...] = ()
    model: Model | None = None
    """The later side's."""

    @property
    def restoring(self) -> list[str]:
        return [command for change in self.changes if isinstance(change, Recreated) for command in change.commands]


def diff(earlier: Context, later: Context, remote: str = "") -> Difference:
    sides = earlier.state, later.state
    if gaps := partial_view(*sides):
        return Difference((), Impact(), (), gaps)
    pairing = paired(earlier.state, later.state)
    old, new = levelled(pairing.earlier, later.state), levelled(later.state, pairing.earlier)
    before, after = Context(old, earlier.model, old.read_at), Context(new, later.model, new.read_at)
    changes = *_entities(old, new, pairing, remote), *_groups(old, new, pairing), *_idp_groups(old, new)
    changes += (*_identities(old, new), *_settings(old, new))
    disturbed = set(_disturbed(old, new))
    view_check_differs = old.server.has(Feature.PROJECT_VIEW_CHECK) != new.server.has(Feature.PROJECT_VIEW_CHECK)
    if view_check_differs or earlier.model.types != later.model.types or _ca_trust(old) != _ca_trust(new):
        disturbed.add(SERVER.ref)
    incomplete = (_NO_SETTINGS,) if any(None in state.project_settings.values() for state in sides) else ()
    notes, added = as_notes(_notes(old, new, pairing)), risks(before, after, everything=True)
    shifts = without_shared_rights(impact(before, after, disturbed), before, after)
    return Difference(changes, shifts, notes, incomplete, added, later.model)


def partial_view(*sides: State) -> tuple[Note, ...]:
    """What is out of sight on one side would pass for created or deleted."""
    gaps = [gap for one in sides for gap in (*one.access_gaps, one.gaps.get("project"), one.gaps.get("instance"))]
    gaps += [one.cut_of(type) for one in sides for type in TYPES if type in GRANTABLE]
    unseen = next(filter(None, gaps), None)
    return (unseen.prefixed("nothing was compared, since one side is a partial view"),) if unseen else ()


def _ca_trust(state: State) -> object:
    return state.server.authority, (state.server.settings or {}).get(TRUST_SETTING)


def _notes(old: State, new: State, pairing: Pairing) -> Iterator[str]:
    if not is_same_server(old.server, new.server):
        yield Note("the two sides are from different servers, or the server has a new certificate", NoteKind.MISMATCH)
    if old.server.features != new.server.features:
        yield f"LXD went from {old.server.version} to {new.server.version}, and its rules may differ"
    yield from (one.note for one in unjudged_shifts(old, new))
    if not pairing.by_id:
        yield "entities are matched by name: only LXD's own IDs, from the unix socket, tell renames and re-creations"
    if old.server.settings is None or new.server.settings is None:
        yield "the server's settings were not compared: on one side, LXD hid them from lxauth"
    if old.read_at > new.read_at:
        yield Note("the first snapshot is the later one, so gains and losses are reversed", NoteKind.MISMATCH)


def _entities(old: State, new: State, pairing: Pairing, remote: str) -> Iterator[c.Change]:
    granted: dict[str, list[tuple[str, str]]] = {}
    for ref, group in old.groups.items():
        for name, on in group.grants:
            granted.setdefault(on, []).append((ref, name))
    for type in (type for type in TYPES if type in GRANTABLE):
        now, is_whole = new.inventory[type].by_ref, type not in new.gaps
        for was in old.inventory[type]:
            entity, grants = now.get(was.ref), granted.get(was.ref, ())
            if was.volume_type not in ("", "custom") and not grants:
                continue  # An instance's own volume follows the instance, and needs no line of its own.
            if entity is None:
                if is_whole and grants and type not in _PRINCIPALS:
                    yield Deleted(was)
            elif was.ref in pairing.recreated:
                had = [(new.groups[ref], name) for ref, name in grants if ref in new.groups]
                lost = [c.AddGrant(group.name, entity, x) for group, x in had if Grant(x, was.ref) not in group.grants]
                # A move to another pool or member also gives a new ID, but keeps the grants.
                if lost or type in _PRINCIPALS:
                    yield Recreated(entity, tuple(sorted(command_for(change, new, remote) for change in lost)))
            elif entity != was and (entity.name, entity.project, entity.pool) != (was.name, was.project, was.pool):
                yield Renamed(was, entity)


def _groups(old: State, new: State, pairing: Pairing) -> Iterator[c.Change]:
    yield from (c.DeleteGroup(group.name) for ref, group in old.groups.items() if ref not in new.groups)
    for ref, group in new.groups.items():
        if ref not in old.groups:
            yield c.CreateGroup(group.name, group.description)
        was = old.groups.get(ref) or Group(group.entity)
        if was.grants == group.grants:
            continue
        held, holds = set(was.grants), set(group.grants)
        yield from (c.AddGrant(group.name, on, x) for on, x in grants_of(new, group) if (x, on.ref) not in held)
        for on, name in grants_of(old, was):
            if (name, on.ref) not in holds and new.inventory.get(on.ref) and on.ref not in pairing.recreated:
                yield c.RemoveGrant(group.name, on, name)
        yield from (c.AddGrant(group.name, on, x) for on, x in group.raw_grants if (x, on.ref) not in held)
        yield from (c.RemoveGrant(group.name, on, x) for on, x in was.raw_grants if (x, on.ref) not in holds)


def _idp_groups(old: State, new: State) -> Iterator[c.Change]:
    yield from (c.DeleteIdpGroup(group.name) for ref, group in old.idp_groups.items() if ref not in new.idp_groups)
    for ref, now in new.idp_groups.items():
        if (was := old.idp_groups.get(ref)) is None:
            yield c.CreateIdpGroup(now.name)
        yield from (c.AddMapping(group, now.name) for group in _groups_beyond(new, now, was))
        yield from (c.RemoveMapping(group, now.name) for group in _groups_beyond(new, was, now))


def _identities(old: State, new: State) -> Iterator[c.Change]:
    yield from (c.DeleteIdentity(one.entity) for ref, one in old.identities.items() if ref not in new.identities)
    for ref, now in new.identities.items():
        if (was := old.identities.get(ref)) is None:
            yield c.CreateIdentity(now.kind, now.identifier if now.kind.method == "oidc" else now.name)
        yield from (c.AddMember(group, now.entity) for group in _groups_beyond(new, now, was))
        yield from (c.RemoveMember(group, now.entity) for group in _groups_beyond(new, was, now))
        if was and (was != now or now.certificate or now.token_expiry):
            earlier, later = _traits(old, was), _traits(new, now)
            shared = earlier.keys() & later.keys()
            yield from (one for one in _alterations(now.entity, earlier, later) if one.what in shared)


def _groups_beyond(state: State, one: Identity | IdpGroup | None, other: Identity | IdpGroup | None) -> list[str]:
    """The names of the state's groups that `one` is in, and `other` is not."""
    own, others = one.groups if one else (), other.groups if other else ()
    return [state.groups[ref].name for ref in own if ref in state.groups and ref not in others]


def _traits(state: State, identity: Identity) -> dict[str, str]:
    """Of its IdP groups, a state has the names, or the groups that they give, or nothing."""
    traits = {
        "its type": identity.kind.text,
        "its identifier": identity.identifier[:12],
        "its projects": ",".join(sorted(project.name for project in projects_of(state, identity))),
        "its login": "refused" if credential_refusal(state, identity, state.read_at) else "accepted",
    }
    if identity.idp_groups is not None:
        traits["its IdP groups"] = ",".join(sorted(identity.idp_groups))
    if identity.mapped_groups is not None:
        traits["its groups through IdP groups"] = ",".join(sorted(state.groups[x].name for x in identity.mapped_groups))
    return traits


def _settings(old: State, new: State) -> Iterator[c.Change]:
    if old.server.settings is not None and new.server.settings is not None:
        ignored = {"volatile.uuid": ""}
        yield from _alterations(SERVER, {**old.server.settings, **ignored}, {**new.server.settings, **ignored})
    for project, was, now in _project_settings(old, new):
        yield from _alterations(project, was, now)


def _project_settings(old: State, new: State) -> Iterator[tuple[Entity, Settings, Settings]]:
    for project in new.inventory["project"]:
        earlier = old.inventory.get(project.ref)
        was, now = old.settings(earlier.name) if earlier else None, new.settings(project.name)
        if was is not None and now is not None and _about_rights(was) != _about_rights(now):
            yield project, _about_rights(was), _about_rights(now)


def _about_rights(settings: Settings) -> Settings:
    """Limits and replication change nobody's rights, and an older snapshot lacks them."""
    return {key: value for key, value in settings.items() if not key.startswith(("limits.", "replica."))}


def _alterations(entity: Entity, was: Settings, now: Settings) -> Iterator[Altered]:
    changed = (key for key in {**was, **now} if was.get(key) != now.get(key))
    return (Altered(entity, key, was.get(key) or "nothing", now.get(key) or "nothing") for key in changed)


def _standing(entity: Entity) -> tuple[str, bool, bool]:
    return entity.parent.ref if entity.parent else "", bool(name_flaw(entity)), has_percent(entity)


def _disturbed(old: State, new: State) -> Iterator[str]:
    """Entities on which verdicts may differ although no grant does."""
    yield from (old.public_images or frozenset()) ^ (new.public_images or frozenset())
    for type in GRANTABLE:
        was = old.inventory[type].by_ref
        for entity in new.inventory[type]:
            if (one := was.get(entity.ref)) and one != entity and _standing(one) != _standing(entity):
                yield entity.ref
    for project, settings, later in _project_settings(old, new):
        yield from (network.ref for network in new.inventory["network"].by_project.get(project.name, ()))
        for type in GRANTABLE:
            feature = f"features.{TYPES[type].flag}"
            if settings.get(feature) != later.get(feature) or type == "network":
                yield from (entity.ref for entity in new.inventory[type].by_project.get("default", ()))
