"""Applies changes to a state in memory, as LXD would."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

from lxauth.state.address import Address
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    AllowProject,
    Change,
    CreateGroup,
    CreateIdentity,
    CreateIdpGroup,
    DeleteGroup,
    DeleteIdentity,
    DeleteIdpGroup,
    DescribeGroup,
    IssueToken,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
    RenameGroup,
    RenameIdpGroup,
    ReplaceCertificate,
    RevokeToken,
)
from lxauth.state.entity import Entity, entity_at
from lxauth.state.features import Feature
from lxauth.state.mapped_groups import remap_groups
from lxauth.state.principals import (
    WHILE_PENDING,
    Grant,
    Group,
    Identity,
    IdpGroup,
    active_kind,
    entity_name,
    identity_address,
)
from lxauth.state.state import State


def apply_changes(state: State, changes: Iterable[Change]) -> State:
    """Return the state as it would be after the changes. Nothing is sent to LXD."""
    draft = _Draft(state)
    for change in changes:
        draft.apply(change)
    return draft.to_state()


def future_group(name: str) -> Entity:
    """Return the entity that stands for a new group until LXD has given it an ID."""
    return entity_at(Address("group", (name,)))


def future_idp_group(name: str) -> Entity:
    """Return the entity that stands for a new IdP group until LXD has given it an ID."""
    return entity_at(Address("identity_provider_group", (name,)))


def future_identity(change: CreateIdentity) -> Entity:
    """Return the entity that stands for a new identity until LXD has given it an ID."""
    identifier = change.fingerprint or f"new-{change.name}"
    return entity_at(identity_address(change.kind, identifier), entity_name(change.kind, identifier, change.name))


def _with_ref(refs: tuple[str, ...], added: str) -> tuple[str, ...]:
    """Return the refs with one more at the end, unless it is among them already."""
    return refs if added in refs else (*refs, added)


def _without_refs(refs: tuple[str, ...], removed: Collection[str]) -> tuple[str, ...]:
    """Return the refs that are not among the removed ones."""
    return tuple(ref for ref in refs if ref not in removed)


def _without_grants_on(group: Group, refs: Collection[str]) -> Group:
    """Return the group without its grants on these entities."""
    return group._replace(grants=tuple(grant for grant in group.grants if grant.ref not in refs))


def _renamed(entity: Entity, name: str) -> Entity:
    """Return a group's or IdP group's entity under a new name. Its ref stays the same."""
    return entity._replace(name=name, key=(name,))


class _Draft:
    """A mutable copy of a state's identities, groups and IdP groups, to which changes are applied one by one."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._identities = dict(state.identities)
        self._groups = dict(state.group_named)
        self._idp_groups = dict(state.idp_group_named)
        self._deleted_refs: set[str] = set()

    def apply(self, change: Change) -> None:
        """Make one change in the draft."""
        groups, idp_groups = self._groups, self._idp_groups
        match change:
            case CreateGroup(name, description):
                groups.setdefault(name, Group(future_group(name), description))
            case DescribeGroup(name, description):
                groups[name] = groups[name]._replace(description=description)
            case RenameGroup(name, new_name):
                group = groups.pop(name)
                groups[new_name] = group._replace(entity=_renamed(group.entity, new_name))
            case DeleteGroup(name):
                self._deleted_refs.add(groups.pop(name).entity.ref)
            case AddGrant(name, entity, entitlement) | RemoveGrant(name, entity, entitlement):
                changed_grant = Grant(entitlement, entity.ref)
                grants = tuple(grant for grant in groups[name].grants if grant != changed_grant)
                if isinstance(change, AddGrant):
                    grants += (changed_grant,)
                groups[name] = groups[name]._replace(grants=grants)
            case CreateIdpGroup(name):
                idp_groups.setdefault(name, IdpGroup(future_idp_group(name)))
            case RenameIdpGroup(name, new_name):
                idp_group = idp_groups.pop(name)
                idp_groups[new_name] = idp_group._replace(entity=_renamed(idp_group.entity, new_name))
            case DeleteIdpGroup(name):
                self._deleted_refs.add(idp_groups.pop(name).entity.ref)
            case AddMapping(group_name, name):
                refs = _with_ref(idp_groups[name].groups, self._group_ref(group_name))
                idp_groups[name] = idp_groups[name]._replace(groups=refs)
            case RemoveMapping(group_name, name):
                refs = _without_refs(idp_groups[name].groups, [self._group_ref(group_name)])
                idp_groups[name] = idp_groups[name]._replace(groups=refs)
            case _:
                self._apply_to_identity(change)

    def _apply_to_identity(self, change: Change) -> None:
        """Make a change that creates, alters or deletes an identity."""
        identities = self._identities
        match change:
            case AddMember(group_name, entity):
                refs = _with_ref(identities[entity.ref].groups, self._group_ref(group_name))
                identities[entity.ref] = identities[entity.ref]._replace(groups=refs)
            case RemoveMember(group_name, entity):
                refs = _without_refs(identities[entity.ref].groups, [self._group_ref(group_name)])
                identities[entity.ref] = identities[entity.ref]._replace(groups=refs)
            case CreateIdentity(kind, name, group_names, certificate):
                entity = future_identity(change)
                refs = tuple(map(self._group_ref, group_names))
                identity = Identity(entity, kind, name, refs, certificate=certificate)
                if kind.method == "bearer":
                    identity = self._with_token(identity, has_token=False)
                identities[entity.ref] = identity
            case IssueToken(entity):
                identities[entity.ref] = self._with_token(identities[entity.ref], has_token=True)
            case RevokeToken(entity):
                identities[entity.ref] = self._with_token(identities[entity.ref], has_token=False)
            case DeleteIdentity(entity):
                self._deleted_refs.add(identities.pop(entity.ref).entity.ref)
            case ReplaceCertificate(entity, certificate, fingerprint):
                rekeyed = entity._replace(key=(*entity.key[:-1], fingerprint))
                identities[entity.ref] = identities[entity.ref]._replace(entity=rekeyed, certificate=certificate)
            case AllowProject(entity, project):
                refs = _with_ref(identities[entity.ref].projects, project.ref)
                identities[entity.ref] = identities[entity.ref]._replace(projects=refs)
            # Other changes, such as ending a session, alter nothing that a state holds.

    def _group_ref(self, name: str) -> str:
        """Return the ref of the group that has this name in the draft."""
        return self._groups[name].entity.ref

    def to_state(self) -> State:
        """Return the draft as a state, without the memberships, mappings and grants that name something deleted."""
        state, deleted = self._state, self._deleted_refs
        identities = list(self._identities.values())
        groups = list(self._groups.values())
        idp_groups = list(self._idp_groups.values())
        if deleted:
            identities = [identity._replace(groups=_without_refs(identity.groups, deleted)) for identity in identities]
            groups = [_without_grants_on(group, deleted) for group in groups]
            idp_groups = [
                idp_group._replace(groups=_without_refs(idp_group.groups, deleted)) for idp_group in idp_groups
            ]

        mappings_changed = idp_groups != list(state.idp_groups.values())
        # A comparison is quicker between states that share their identities.
        if not (deleted or mappings_changed) and self._identities == state.identities:
            return state.with_groups(groups, idp_groups)
        if any(identity.mapped_groups is not None for identity in state.idp_users):
            identities = [self._update_mapped_groups(identity, idp_groups, mappings_changed) for identity in identities]
        caller = state.caller
        if caller.mapped_groups:
            mapped_refs = remap_groups(state, state.identities[caller.ref], caller.mapped_groups, idp_groups).groups
            caller = replace(caller, mapped_groups=_without_refs(mapped_refs, deleted))
        return replace(state.with_principals(identities, groups, idp_groups), caller=caller)

    def _update_mapped_groups(self, identity: Identity, idp_groups: list[IdpGroup], mappings_changed: bool) -> Identity:
        """Return the identity with the groups that its IdP groups give after the changes, if LXD reported those."""
        before = self._state.identities.get(identity.entity.ref)
        if before is None or before.mapped_groups is None:
            return identity
        if identity.groups == before.groups and not mappings_changed:
            return identity
        mapped_refs, open_idp_groups = remap_groups(self._state, before, before.mapped_groups, idp_groups)
        mapped_refs = _without_refs(mapped_refs, self._deleted_refs)
        return identity._replace(mapped_groups=mapped_refs, open_idp_groups=open_idp_groups)

    def _with_token(self, identity: Identity, has_token: bool) -> Identity:
        """Return a bearer identity with or without a token. Newer servers give one without a token a pending type."""
        kind = active_kind(identity.kind)
        if not has_token and self._state.server.has(Feature.PENDING_BEARERS):
            kind = WHILE_PENDING.get(kind, kind)
        return identity._replace(kind=kind, has_token=has_token, token_expiry=None)
