"""`diff`: who gained and lost what between two states, and through which changes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from lxauth.access.actor import login_refusal_of
from lxauth.access.context import Context
from lxauth.access.group_rules import grants_of
from lxauth.access.impact import Impact, impact
from lxauth.language.change_commands import command_for
from lxauth.questions.diff.events import Altered, Deleted, Recreated, Renamed
from lxauth.questions.diff.pairing import Pairing, is_same_server, paired
from lxauth.state import changes as c
from lxauth.state.entity import SERVER, Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Grant, Identity
from lxauth.state.server import Caller
from lxauth.state.state import Settings, State
from lxauth.state.types import GRANTABLE, TYPES


class Difference(NamedTuple):
    changes: tuple[c.Change, ...]
    impact: Impact
    notes: tuple[str, ...]
    gaps: tuple[str, ...]

    @property
    def restoring(self) -> list[str]:
        return [command for change in self.changes if isinstance(change, Recreated) for command in change.commands]


def diff(earlier: Context, later: Context, remote: str = "") -> Difference:
    sides = earlier.state, later.state
    unseen = [
        gap
        for state in sides
        for gap in (*state.access_gaps, state.gaps.get("project"), state.gaps.get("instance"))
        if gap
    ]
    if unseen:  # What is out of sight on one side would pass for created or deleted.
        return Difference((), Impact(), (), (f"nothing was compared, since one side is a partial view: {unseen[0]}",))
    pairing = paired(earlier.state, later.state)
    old, new = _levelled(pairing.earlier, later.state), _levelled(later.state, pairing.earlier)
    before, after = Context(old, earlier.model, old.read_at), Context(new, later.model, new.read_at)
    changes = (
        *_entities(old, new, pairing, remote),
        *_groups(old, new, pairing),
        *_identities(old, new),
        *_settings(old, new),
    )
    disturbed = set(_disturbed(old, new))
    if earlier.model.types != later.model.types or old.server.has(Feature.PROJECT_VIEW_CHECK) != new.server.has(
        Feature.PROJECT_VIEW_CHECK
    ):
        disturbed.add(SERVER.ref)
    lacks_settings = any(None in state.project_settings.values() for state in sides)
    incomplete = ("projects' settings were not compared: one side lacks server can_view_projects",) * lacks_settings
    return Difference(changes, impact(before, after, disturbed), tuple(_notes(old, new, pairing)), incomplete)


def _levelled(state: State, other: State) -> State:
    """What only one side knows, such as a person's IdP groups, is taken to hold for both."""

    def informed(identity: Identity) -> Identity:
        twin = other.identities.get(identity.entity.ref)
        is_less = identity.idp_groups is None and twin is not None and twin.idp_groups is not None
        return identity._replace(idp_groups=twin.idp_groups) if twin and is_less else identity

    return replace(state, caller=Caller(), identities={ref: informed(one) for ref, one in state.identities.items()})


def _notes(old: State, new: State, pairing: Pairing) -> Iterator[str]:
    if not is_same_server(old.server, new.server):
        yield "the two sides are from different servers, or the server has a new certificate"
    if not pairing.by_id:
        yield "entities are matched by name: only LXD's own IDs, from the unix socket, tell renames and re-creations"
    if old.server.settings is None or new.server.settings is None:
        yield "the server's settings were not compared: one side lacks server can_edit"
    if old.read_at > new.read_at:
        yield "the first snapshot is the later one, so gains and losses are reversed"


def _entities(old: State, new: State, pairing: Pairing, remote: str) -> Iterator[c.Change]:
    granted: dict[str, list[tuple[str, str]]] = {}
    for ref, group in old.groups.items():
        for name, on in group.grants:
            granted.setdefault(on, []).append((ref, name))
    for type in (type for type in TYPES if type in GRANTABLE):
        now, is_whole = new.inventory[type].by_ref, type not in new.gaps
        for was in old.inventory[type]:
            entity, grants = now.get(was.ref), granted.get(was.ref, ())
            # An instance's own volume follows the instance, and needs no line of its own.
            if (entity == was and was.ref not in pairing.recreated) or (
                was.volume_type not in ("", "custom") and not grants
            ):
                continue
            if entity and was.ref in pairing.recreated:
                lost = [(new.groups[ref], name) for ref, name in grants if ref in new.groups]
                restoring = (
                    c.AddGrant(group.name, entity, name)
                    for group, name in lost
                    if Grant(name, entity.ref) not in group.grants
                )
                yield Recreated(entity, tuple(sorted(command_for(change, new, remote) for change in restoring)))
            elif entity and (entity.name, entity.project, entity.pool) != (was.name, was.project, was.pool):
                yield Renamed(was, entity)
            elif (
                entity is None
                and is_whole
                and grants
                and type not in ("group", "identity", "identity_provider_group", "certificate")
            ):
                yield Deleted(was)


def _groups(old: State, new: State, pairing: Pairing) -> Iterator[c.Change]:
    yield from (c.DeleteGroup(group.name) for ref, group in old.groups.items() if ref not in new.groups)
    for ref, group in new.groups.items():
        was = old.groups.get(ref)
        if was is None:
            yield c.CreateGroup(group.name, group.description)
        if was is None or was.grants != group.grants:
            held, holds = set(was.grants if was else ()), set(group.grants)
            yield from (
                c.AddGrant(group.name, on, name) for on, name in grants_of(new, group) if (name, on.ref) not in held
            )
            dropped = ((on, name) for on, name in (grants_of(old, was) if was else ()) if (name, on.ref) not in holds)
            yield from (
                c.RemoveGrant(group.name, on, name)
                for on, name in dropped
                if new.inventory.get(on.ref) and on.ref not in pairing.recreated
            )
    yield from (c.DeleteIdpGroup(group.name) for ref, group in old.idp_groups.items() if ref not in new.idp_groups)
    for ref, idp_group in new.idp_groups.items():
        mapped = old.idp_groups[ref].groups if ref in old.idp_groups else ()
        yield from [c.CreateIdpGroup(idp_group.name)] * (ref not in old.idp_groups)
        yield from (c.AddMapping(new.groups[one].name, idp_group.name) for one in idp_group.groups if one not in mapped)
        yield from (
            c.RemoveMapping(new.groups[one].name, idp_group.name)
            for one in mapped
            if one in new.groups and one not in idp_group.groups
        )


def _identities(old: State, new: State) -> Iterator[c.Change]:
    yield from (c.DeleteIdentity(one.entity) for ref, one in old.identities.items() if ref not in new.identities)
    for ref, now in new.identities.items():
        was, entity = old.identities.get(ref), now.entity
        joined = was.groups if was else ()
        yield from (
            [] if was else [c.CreateIdentity(now.kind, now.identifier if now.kind.method == "oidc" else now.name)]
        )
        yield from (c.AddMember(new.groups[one].name, entity) for one in now.groups if one not in joined)
        yield from (
            c.RemoveMember(new.groups[one].name, entity)
            for one in joined
            if one in new.groups and one not in now.groups
        )
        if was and (was != now or now.certificate or now.token_expiry):
            yield from _alterations(entity, _traits(old, was), _traits(new, now))


def _traits(state: State, identity: Identity) -> dict[str, str]:
    projects = filter(None, map(state.inventory.get, identity.projects))
    return {
        "its type": identity.kind.text,
        "its identifier": identity.identifier[:12],
        "its projects": ",".join(sorted(project.name for project in projects)),
        "its IdP groups": ",".join(sorted(identity.idp_groups or ())),
        "its login": "refused" if login_refusal_of(identity, state.read_at) else "accepted",
    }


def _settings(old: State, new: State) -> Iterator[c.Change]:
    if old.server.settings is not None and new.server.settings is not None:
        sides = (
            {key: value for key, value in (state.server.settings or {}).items() if key != "volatile.uuid"}
            for state in (old, new)
        )
        yield from _alterations(SERVER, *sides)
    for project, was, now in _project_settings(old, new):
        yield from _alterations(project, was, now)


def _project_settings(old: State, new: State) -> Iterator[tuple[Entity, dict[str, str], dict[str, str]]]:
    for project in new.inventory["project"]:
        earlier = old.inventory.get(project.ref)
        was, now = earlier and old.settings(earlier.name), new.settings(project.name)
        if earlier and was is not None and now is not None and _without_limits(was) != _without_limits(now):
            yield project, _without_limits(was), _without_limits(now)


def _without_limits(settings: Settings) -> dict[str, str]:
    """A limit changes nobody's rights, and an older snapshot has none."""
    return {key: value for key, value in settings.items() if not key.startswith("limits.")}


def _alterations(entity: Entity, was: dict[str, str], now: dict[str, str]) -> Iterator[c.Change]:
    changed = (key for key in {**was, **now} if was.get(key) != now.get(key))
    return (Altered(entity, key, was.get(key) or "nothing", now.get(key) or "nothing") for key in changed)


def _disturbed(old: State, new: State) -> Iterator[str]:
    """Entities on which verdicts may differ although no grant does."""
    yield from (old.public_images or frozenset()) ^ (new.public_images or frozenset())
    for type in GRANTABLE:
        was = old.inventory[type].by_ref
        yield from (
            e.ref
            for e in new.inventory[type]
            if e.parent and (one := was.get(e.ref)) and one.parent and one.parent.ref != e.parent.ref
        )
    for project, settings, later in _project_settings(old, new):
        yield from (network.ref for network in new.inventory["network"].by_project.get(project.name, ()))
        for type in GRANTABLE:
            feature = f"features.{TYPES[type].flag}"
            if settings.get(feature) != later.get(feature) or type == "network":
                yield from (entity.ref for entity in new.inventory[type].by_project.get("default", ()))
