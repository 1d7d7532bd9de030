"""`diff`: who gained and lost what between two states, and through which changes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.groups import grants_of, projects_of
from lxauth.access.impact import Impact, impact, unknown_type_changes, without_shared_rights
from lxauth.access.logins import credential_refusal
from lxauth.actions.commands import command_for
from lxauth.model.model import Model
from lxauth.questions.audit.report import Finding
from lxauth.questions.audit.risks import risks
from lxauth.questions.diff.events import Altered, Deleted, Recreated, Renamed
from lxauth.questions.diff.pairing import Pairing, completed_from, is_same_server, pair_entities
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    CreateGroup,
    CreateIdentity,
    CreateIdpGroup,
    DeleteGroup,
    DeleteIdentity,
    DeleteIdpGroup,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
)
from lxauth.state.check_limits import name_flaw
from lxauth.state.entity import SERVER, Entity
from lxauth.state.features import Feature
from lxauth.state.percent_names import has_percent
from lxauth.state.principals import Grant, Group, Identity
from lxauth.state.server import PASSWORD_SETTING, TRUST_SETTING
from lxauth.state.state import Settings, State
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.notes import NO_NOTE, Note, NoteKind, as_notes

_PRINCIPALS = ("group", "identity", "identity_provider_group", "certificate")
_NO_SETTINGS = Note("projects' settings were not compared: on one side, LXD hid some from lxauth", NoteKind.SETTING)


class Difference(NamedTuple):
    """The answer of `diff`: the changes between two states, and their effect on everybody's rights."""

    changes: tuple[Change, ...]
    impact: Impact
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """What could not be compared."""
    risks: tuple[Finding, ...] = ()
    model: Model | None = None
    """The later side's model. None if no rights were compared."""

    @property
    def differs(self) -> bool:
        """Whether access differs: by a change, a gain, a loss, or a high risk such as a new privileged instance."""
        has_high_risk = any(risk.severity == "high" for risk in self.risks)
        return bool(self.changes or any(self.impact) or has_high_risk)

    @property
    def restoring(self) -> list[str]:
        """The commands that restore the grants which re-created entities lost."""
        return [command for change in self.changes if isinstance(change, Recreated) for command in change.commands]


def diff(earlier: Context, later: Context, remote: str = "") -> Difference:
    """Return the changes between two states of one server, who gained and lost what by them, and the new risks."""
    if gaps := partial_view_gaps(earlier.state, later.state):
        return Difference((), Impact(), (), gaps)
    pairing = pair_entities(earlier.state, later.state)
    old = completed_from(pairing.earlier, later.state)
    new = completed_from(later.state, pairing.earlier)
    before, after = Context(old, earlier.model, old.read_at), Context(new, later.model, new.read_at)
    changes = (
        *_entity_changes(old, new, pairing, remote),
        *_group_changes(old, new, pairing),
        *_idp_group_changes(old, new),
        *_identity_changes(old, new),
        *_setting_changes(old, new),
    )
    disturbed = set(_disturbed_refs(old, new))
    view_check_differs = old.server.has(Feature.PROJECT_VIEW_CHECK) != new.server.has(Feature.PROJECT_VIEW_CHECK)
    if view_check_differs or earlier.model.types != later.model.types or _ca_trust(old) != _ca_trust(new):
        disturbed.add(SERVER.ref)
    if any(None in side.state.project_settings.values() for side in (earlier, later)):
        gaps = (_NO_SETTINGS,)
    notes = as_notes(_notes(old, new, pairing))
    new_risks = risks(before, after, everything=True)
    effect = without_shared_rights(impact(before, after, disturbed), before, after)
    return Difference(changes, effect, notes, gaps, new_risks, later.model)


def partial_view_gaps(*states: State) -> tuple[Note, ...]:
    """Return a gap if lxauth saw only part of one of the states, and nothing otherwise.

    Nothing can then be compared, since what is unseen on one side would pass for created or deleted.
    """
    gaps: list[Note | None] = []
    for state in states:
        gaps += [*state.access_gaps, state.gaps.get("project"), state.gaps.get("instance")]
    for state in states:
        gaps += [state.list_cap_gap(type) for type in TYPES if type in GRANTABLE]
    first_gap = next(filter(None, gaps), None)
    if first_gap is None:
        return ()
    return (first_gap.prefixed("nothing was compared, since one side is a partial view"),)


def _ca_trust(state: State) -> object:
    """Return the server's CA files and its setting for trusting that CA, as one value to compare."""
    return state.server.authority, (state.server.settings or {}).get(TRUST_SETTING)


def _notes(old: State, new: State, pairing: Pairing) -> Iterator[str]:
    """Yield the caveats on the comparison, such as different servers, versions, or a reversed order."""
    if not is_same_server(old.server, new.server):
        yield Note("the two sides are from different servers, or the server has a new certificate", NoteKind.MISMATCH)
    if old.server.features != new.server.features:
        yield f"LXD went from {old.server.version} to {new.server.version}, and its rules may differ"
    for change in unknown_type_changes(old, new):
        yield change.note
    if not pairing.by_id:
        yield "entities are matched by name: only LXD's own IDs, from the unix socket, show renames and re-creations"
    if old.server.settings is None or new.server.settings is None:
        yield "the server's settings were not compared: on one side, LXD hid them from lxauth"
    if old.read_at > new.read_at:
        yield Note("the first snapshot is the later one, so gains and losses are reversed", NoteKind.MISMATCH)


def _entity_changes(old: State, new: State, pairing: Pairing, remote: str) -> Iterator[Change]:
    """Yield the entities that were renamed, and those that were deleted or re-created and so lost their grants."""
    grants_by_entity: dict[str, list[tuple[str, str]]] = {}
    for group_ref, group in old.groups.items():
        for entitlement, ref in group.grants:
            grants_by_entity.setdefault(ref, []).append((group_ref, entitlement))
    for type in TYPES:
        if type not in GRANTABLE:
            continue
        current = new.inventory[type].by_ref
        is_fully_seen = type not in new.gaps
        for was in old.inventory[type]:
            now, grants = current.get(was.ref), grants_by_entity.get(was.ref, ())
            if was.volume_type not in ("", "custom") and not grants:
                continue  # An instance's own volume follows the instance, and needs no line of its own.
            if now is None:
                if is_fully_seen and grants and type not in _PRINCIPALS:
                    yield Deleted(was)
            elif was.ref in pairing.recreated:
                # A move to another pool or member also gives a new ID, but keeps the grants.
                lost = list(_grants_to_restore(new, now, grants))
                if lost or type in _PRINCIPALS:
                    yield Recreated(now, tuple(sorted(command_for(grant, new, remote) for grant in lost)))
            elif now != was and (now.name, now.project, now.pool) != (was.name, was.project, was.pool):
                yield Renamed(was, now)


def _grants_to_restore(state: State, entity: Entity, old_grants: Iterable[tuple[str, str]]) -> Iterator[AddGrant]:
    """Yield a change for each old (group ref, entitlement) on the entity whose group still exists and now lacks it."""
    for group_ref, entitlement in old_grants:
        group = state.groups.get(group_ref)
        if group and Grant(entitlement, entity.ref) not in group.grants:
            yield AddGrant(group.name, entity, entitlement)


def _group_changes(old: State, new: State, pairing: Pairing) -> Iterator[Change]:
    """Yield the groups that were deleted or created, and the grants that were added or revoked."""
    yield from (DeleteGroup(group.name) for ref, group in old.groups.items() if ref not in new.groups)
    for ref, group in new.groups.items():
        if ref not in old.groups:
            yield CreateGroup(group.name, group.description)
        was = old.groups.get(ref) or Group(group.entity)
        if was.grants == group.grants:
            continue
        old_grants, new_grants = set(was.grants), set(group.grants)
        for entity, entitlement in grants_of(new, group):
            if (entitlement, entity.ref) not in old_grants:
                yield AddGrant(group.name, entity, entitlement)
        for entity, entitlement in grants_of(old, was):
            # A grant that went with its entity is reported with that.
            is_revoked = (entitlement, entity.ref) not in new_grants and entity.ref not in pairing.recreated
            if is_revoked and new.inventory.get(entity.ref):
                yield RemoveGrant(group.name, entity, entitlement)
        for entity, entitlement in group.raw_grants:
            if (entitlement, entity.ref) not in old_grants:
                yield AddGrant(group.name, entity, entitlement)
        for entity, entitlement in was.raw_grants:
            if (entitlement, entity.ref) not in new_grants:
                yield RemoveGrant(group.name, entity, entitlement)


def _idp_group_changes(old: State, new: State) -> Iterator[Change]:
    """Yield the IdP groups that were deleted or created, and the mappings that were added or removed."""
    yield from (DeleteIdpGroup(group.name) for ref, group in old.idp_groups.items() if ref not in new.idp_groups)
    for ref, now in new.idp_groups.items():
        was = old.idp_groups.get(ref)
        if was is None:
            yield CreateIdpGroup(now.name)
        old_groups = was.groups if was else ()
        yield from (AddMapping(group, now.name) for group in _group_names(new, now.groups, without=old_groups))
        yield from (RemoveMapping(group, now.name) for group in _group_names(new, old_groups, without=now.groups))


def _identity_changes(old: State, new: State) -> Iterator[Change]:
    """Yield the identities that were deleted or created, their changed memberships, and their changed attributes."""
    yield from (DeleteIdentity(was.entity) for ref, was in old.identities.items() if ref not in new.identities)
    for ref, now in new.identities.items():
        was = old.identities.get(ref)
        if was is None:
            yield CreateIdentity(now.kind, now.identifier if now.kind.method == "oidc" else now.name)
        old_groups = was.groups if was else ()
        yield from (AddMember(group, now.entity) for group in _group_names(new, now.groups, without=old_groups))
        yield from (RemoveMember(group, now.entity) for group in _group_names(new, old_groups, without=now.groups))
        # A credential can expire although the identity is unchanged.
        if was and (was != now or now.certificate or now.token_expiry):
            earlier, later = _attributes(old, was), _attributes(new, now)
            known_in_both = earlier.keys() & later.keys()
            yield from (change for change in _alterations(now.entity, earlier, later) if change.what in known_in_both)


def _group_names(state: State, refs: Sequence[str], without: Sequence[str]) -> list[str]:
    """Return the names of the groups with these refs that exist in the state and are not among `without`."""
    return [state.groups[ref].name for ref in refs if ref in state.groups and ref not in without]


def _attributes(state: State, identity: Identity) -> dict[str, str]:
    """Return the attributes of an identity that `diff` compares, by the words for each.

    Of its IdP groups, a state has the names, or the groups that they give, or nothing.
    """
    attributes = {
        "its type": identity.kind.text,
        "its identifier": identity.identifier[:12],
        "its projects": ",".join(sorted(project.name for project in projects_of(state, identity))),
        "its login": "refused" if credential_refusal(state, identity, state.read_at) else "accepted",
    }
    if identity.idp_groups is not None:
        attributes["its IdP groups"] = ",".join(sorted(identity.idp_groups))
    if identity.mapped_groups is not None:
        names = sorted(state.groups[ref].name for ref in identity.mapped_groups)
        attributes["its groups through IdP groups"] = ",".join(names)
    return attributes


def _setting_changes(old: State, new: State) -> Iterator[Change]:
    """Yield each setting of the server or of a project that changed, where lxauth can see it on both sides."""
    if old.server.settings is not None and new.server.settings is not None:
        ignored = {"volatile.uuid": ""}
        if any(state.gaps.get("trust_token", NO_NOTE).kind is NoteKind.OLD_SNAPSHOT for state in (old, new)):
            ignored[PASSWORD_SETTING] = ""  # One side does not know whether it was set.
        yield from _alterations(SERVER, {**old.server.settings, **ignored}, {**new.server.settings, **ignored})
    for project, was, now in _changed_project_settings(old, new):
        yield from _alterations(project, was, now)


def _changed_project_settings(old: State, new: State) -> Iterator[tuple[Entity, Settings, Settings]]:
    """Yield each project whose settings that bear on rights differ, with those settings before and after."""
    for project in new.inventory["project"]:
        old_project = old.inventory.get(project.ref)
        was = old.settings(old_project.name) if old_project else None
        now = new.settings(project.name)
        if was is None or now is None:
            continue
        was, now = _settings_about_rights(was), _settings_about_rights(now)
        if was != now:
            yield project, was, now


def _settings_about_rights(settings: Settings) -> Settings:
    """Return a project's settings without limits and replication, which change no rights and older snapshots lack."""
    return {key: value for key, value in settings.items() if not key.startswith(("limits.", "replica."))}


def _alterations(entity: Entity, was: Settings, now: Settings) -> Iterator[Altered]:
    """Yield a change of the entity for each key whose value differs between the two mappings."""
    for key in {**was, **now}:
        if was.get(key) != now.get(key):
            yield Altered(entity, key, was.get(key) or "nothing", now.get(key) or "nothing")


def _disturbed_refs(old: State, new: State) -> Iterator[str]:
    """Yield the refs of the entities on which verdicts may differ although no grant does."""
    yield from (old.public_images or frozenset()) ^ (new.public_images or frozenset())
    for type in GRANTABLE:
        old_entities = old.inventory[type].by_ref
        for now in new.inventory[type]:
            was = old_entities.get(now.ref)
            if was and was != now and _verdict_inputs(was) != _verdict_inputs(now):
                yield now.ref
    for project, old_settings, new_settings in _changed_project_settings(old, new):
        # Any of these settings may hide a network, and a `features.*` flag changes what is borrowed.
        yield from (network.ref for network in new.inventory["network"].by_project.get(project.name, ()))
        for type in GRANTABLE:
            feature = f"features.{TYPES[type].flag}"
            if old_settings.get(feature) != new_settings.get(feature) or type == "network":
                yield from (entity.ref for entity in new.inventory[type].by_project.get("default", ()))


def _verdict_inputs(entity: Entity) -> tuple[str, bool, bool]:
    """Return what about an entity bears on verdicts beside its grants: its parent, and two faults of its name."""
    parent = entity.parent.ref if entity.parent else ""
    return parent, bool(name_flaw(entity)), has_percent(entity)
