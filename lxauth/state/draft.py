"""Applies changes to a state in memory, as LXD would."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

from lxauth.state import changes as c
from lxauth.state.address import Address
from lxauth.state.entity import Entity, entity_at
from lxauth.state.features import Feature
from lxauth.state.mapped_groups import remapped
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


def applied(state: State, changes: Iterable[c.Change]) -> State:
    draft = _Draft(state)
    for change in changes:
        draft.apply(change)
    return draft.finished()


def future_group(name: str) -> Entity:
    """What a group is called in tuples until LXD has given it an ID."""
    return entity_at(Address("group", (name,)))


def future_idp_group(name: str) -> Entity:
    return entity_at(Address("identity_provider_group", (name,)))


def future_identity(change: c.CreateIdentity) -> Entity:
    kind, identifier = change.kind, change.fingerprint or f"new-{change.name}"
    return entity_at(identity_address(kind, identifier), entity_name(kind, identifier, change.name))


def _with(refs: tuple[str, ...], added: Collection[str]) -> tuple[str, ...]:
    return (*refs, *(ref for ref in added if ref not in refs))


def _without(refs: tuple[str, ...], gone: Collection[str]) -> tuple[str, ...]:
    return tuple(ref for ref in refs if ref not in gone)


def _renamed(entity: Entity, name: str) -> Entity:
    return entity._replace(name=name, key=(name,))


class _Draft:
    def __init__(self, state: State) -> None:
        self._state = state
        self._identities = dict(state.identities)
        self._groups = dict(state.group_named)
        self._idp_groups = dict(state.idp_group_named)
        self._deleted: set[str] = set()

    def apply(self, change: c.Change) -> None:
        groups, idp_groups = self._groups, self._idp_groups
        match change:
            case c.CreateGroup(name, description):
                groups.setdefault(name, Group(future_group(name), description))
            case c.DescribeGroup(name, description):
                groups[name] = groups[name]._replace(description=description)
            case c.RenameGroup(name, new_name):
                group = groups.pop(name)
                groups[new_name] = group._replace(entity=_renamed(group.entity, new_name))
            case c.DeleteGroup(name):
                self._deleted.add(groups.pop(name).entity.ref)
            case c.AddGrant(name, entity, entitlement) | c.RemoveGrant(name, entity, entitlement):
                grant = Grant(entitlement, entity.ref)
                others = tuple(other for other in groups[name].grants if other != grant)
                grants = (*others, grant) if isinstance(change, c.AddGrant) else others
                groups[name] = groups[name]._replace(grants=grants)
            case c.CreateIdpGroup(name):
                idp_groups.setdefault(name, IdpGroup(future_idp_group(name)))
            case c.RenameIdpGroup(name, new_name):
                idp_group = idp_groups.pop(name)
                idp_groups[new_name] = idp_group._replace(entity=_renamed(idp_group.entity, new_name))
            case c.DeleteIdpGroup(name):
                self._deleted.add(idp_groups.pop(name).entity.ref)
            case c.AddMapping(group_name, name) | c.RemoveMapping(group_name, name):
                old, edit = idp_groups[name], _with if isinstance(change, c.AddMapping) else _without
                idp_groups[name] = old._replace(groups=edit(old.groups, [groups[group_name].entity.ref]))
            case _:
                self._apply_to_identity(change)

    def _apply_to_identity(self, change: c.Change) -> None:
        identities = self._identities
        match change:
            case c.AddMember(name, entity) | c.RemoveMember(name, entity):
                old, edit = identities[entity.ref], _with if isinstance(change, c.AddMember) else _without
                identities[entity.ref] = old._replace(groups=edit(old.groups, [self._groups[name].entity.ref]))
            case c.CreateIdentity(kind, name, groups, certificate):
                entity = future_identity(change)
                refs = tuple(self._groups[group].entity.ref for group in groups)
                made = Identity(entity, kind, name, refs, certificate=certificate)
                identities[entity.ref] = self._with_token(made, False) if kind.method == "bearer" else made
            case c.IssueToken(entity) | c.RevokeToken(entity):
                identities[entity.ref] = self._with_token(identities[entity.ref], isinstance(change, c.IssueToken))
            case c.DeleteIdentity(entity):
                self._deleted.add(identities.pop(entity.ref).entity.ref)
            case c.ReplaceCertificate(entity, certificate, fingerprint):
                rekeyed = entity._replace(key=(*entity.key[:-1], fingerprint))
                identities[entity.ref] = identities[entity.ref]._replace(entity=rekeyed, certificate=certificate)
            case c.AllowProject(entity, project):
                old = identities[entity.ref]
                identities[entity.ref] = old._replace(projects=_with(old.projects, [project.ref]))
            # Other changes, such as ending a session, alter nothing that a state holds.

    def finished(self) -> State:
        identities, groups = list(self._identities.values()), list(self._groups.values())
        idp_groups = list(self._idp_groups.values())
        if gone := self._deleted:
            identities = [one._replace(groups=_without(one.groups, gone)) for one in identities]
            groups = [one._replace(grants=tuple(g for g in one.grants if g.ref not in gone)) for one in groups]
            idp_groups = [one._replace(groups=_without(one.groups, gone)) for one in idp_groups]
        state, caller = self._state, self._state.caller
        has_new_mappings = idp_groups != list(state.idp_groups.values())
        identities = [self._with_mappings(one, idp_groups, has_new_mappings) for one in identities]
        if caller.mapped_groups:
            kept = remapped(state, state.identities[caller.ref], caller.mapped_groups, idp_groups).groups
            caller = replace(caller, mapped_groups=_without(kept, self._deleted))
        return replace(state.with_principals(identities, groups, idp_groups), caller=caller)

    def _with_mappings(self, identity: Identity, idp_groups: list[IdpGroup], has_new_mappings: bool) -> Identity:
        old = self._state.identities.get(identity.entity.ref)
        if old is None or old.mapped_groups is None or (identity.groups == old.groups and not has_new_mappings):
            return identity
        kept, still_open = remapped(self._state, old, old.mapped_groups, idp_groups)
        return identity._replace(mapped_groups=_without(kept, self._deleted), open_idp_groups=still_open)

    def _with_token(self, identity: Identity, has_token: bool) -> Identity:
        kind = active_kind(identity.kind)
        if not has_token and self._state.server.has(Feature.PENDING_BEARERS):
            kind = WHILE_PENDING.get(kind, kind)
        return identity._replace(kind=kind, has_token=has_token, token_expiry=None)
