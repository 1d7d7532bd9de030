"""What a fake LXD holds. It applies writes by its own rules, and shares none with the preview."""

import hashlib
import ssl
import threading
from dataclasses import dataclass, field
from itertools import count

from lxauth.session.sources import model_for
from lxauth.state.address import Address
from lxauth.state.inventory import EntityIndex
from lxauth.state.principals import IdentityKind, identity_address
from lxauth.state.types import TYPES

PRINCIPALS = ("identity", "certificate", "group", "identity_provider_group")


class Refusal(Exception):
    def __init__(self, status, message):
        super().__init__(message)
        self.status = status


def require(condition, status, message):
    if not condition:
        raise Refusal(status, message)


def fingerprint_of(pem):
    return hashlib.sha256(ssl.PEM_cert_to_DER_cert(pem)).hexdigest()


@dataclass(eq=False)
class Thing:
    """An entity that no request here changes."""

    id: int
    address: Address


@dataclass(eq=False)
class Group:
    id: int
    name: str
    description: str = ""
    grants: list = field(default_factory=list)
    """Pairs of a row and an entitlement."""
    gadgets: list = field(default_factory=list)
    """Grants on a type that lxauth does not know, as pairs of a number and an entitlement."""

    @property
    def address(self):
        return Address("group", (self.name,))


@dataclass(eq=False)
class IdpGroup:
    id: int
    name: str
    groups: list = field(default_factory=list)

    @property
    def address(self):
        return Address("identity_provider_group", (self.name,))


@dataclass(eq=False)
class Identity:
    id: int
    kind: IdentityKind
    identifier: str
    name: str
    groups: list = field(default_factory=list)
    projects: list = field(default_factory=list)
    certificate: str = ""
    token_expiry: object = None
    idp_groups: object = None
    has_token: bool = False

    @property
    def address(self):
        return identity_address(self.kind, self.identifier)


class Contents:
    def __init__(self, state):
        self.state, self.server, self.model = state, state.server, model_for(state)
        self.release = tuple(map(int, state.server.version.split(".")))
        self.lock = threading.Lock()
        self.ids = count(10**6)
        self.raw_configs = {}
        """Settings and devices as LXD has them, as a pair by the owner's ref. They are added to those of the state."""
        self.operations = []
        """Running operations, beside those of the state's trust tokens."""
        self.signed = None
        """In CA mode, the only certificates that it takes."""
        self.things = {
            entity.ref: Thing(self._id(entity), entity.address)
            for type in TYPES
            for entity in self.index(type)
            if type not in PRINCIPALS
        }
        self._things_at = {thing.address: thing for thing in self.things.values()}
        groups = {ref: Group(self._id(one.entity), one.name, one.description) for ref, one in state.groups.items()}
        idp_groups = {
            ref: IdpGroup(self._id(one.entity), one.name, [groups[group] for group in one.groups])
            for ref, one in state.idp_groups.items()
        }
        identities = {ref: self._identity(one, groups) for ref, one in state.identities.items()}
        rows = self.things | groups | idp_groups | identities
        for ref, group in groups.items():
            group.grants = [(rows[on], name) for name, on in state.groups[ref].grants if on in rows]
        self.groups, self.idp_groups, self.identities = (list(x.values()) for x in (groups, idp_groups, identities))
        self.sessions = {
            f"{(stamp := f'{int(one.last_login.timestamp()) * 1000:012x}')[:8]}-{stamp[8:]}-7000-8000-{n:012x}": (
                identities[ref]
            )
            for n, (ref, one) in enumerate(state.identities.items())
            if one.last_login
        }

    def _id(self, entity):
        return int(entity.id) if self.server.ids == "database" else next(self.ids)

    def _identity(self, one, groups):
        joined, projects = [groups[ref] for ref in one.groups], [self.things[ref] for ref in one.projects]
        rest = (one.certificate, one.token_expiry, one.idp_groups, one.kind.method == "bearer" and not one.awaits_token)
        return Identity(self._id(one.entity), one.kind, one.identifier, one.name, joined, projects, *rest)

    def index(self, type):
        return self.state.inventory.indexes.get(type, ())

    def rows(self):
        return [*self.things.values(), *self.groups, *self.idp_groups, *self.identities]

    def at(self, address):
        if address.type not in PRINCIPALS:
            return self._things_at.get(address)
        return next((row for row in (*self.groups, *self.idp_groups, *self.identities) if row.address == address), None)

    def replace_thing(self, thing, name=None, is_new=False):
        """Renames it, makes a new one of that name beside it, or with no name deletes it."""
        type, ref = thing.address.type, next(ref for ref, other in self.things.items() if other is thing)
        entities = {entity.ref: entity for entity in self.index(type)}
        if name is None:
            del entities[ref], self.things[ref]
            self.delete(thing)
        else:
            made = entities[ref]._replace(name=name, key=(*entities[ref].key[:-1], name))
            if is_new:
                thing = Thing(next(self.ids), made.address)
                made = made._replace(ref=f"{type}:{thing.id}")
            entities[made.ref], self.things[made.ref], thing.address = made, thing, made.address
        self.state = self.state.with_indexes({type: EntityIndex(entities.values())})
        self._things_at = {one.address: one for one in self.things.values()}
        return thing

    def has(self, extension):
        return extension in self.server.extensions

    def delete(self, row):
        """With the memberships, mappings, sessions and grants that name it."""
        for table in (self.groups, self.idp_groups, self.identities):
            table[:] = [other for other in table if other is not row]
        for holder in (*self.identities, *self.idp_groups):
            holder.groups = [group for group in holder.groups if group is not row]
        for group in self.groups:
            group.grants = [grant for grant in group.grants if grant[0] is not row]
        self.sessions = {uuid: owner for uuid, owner in self.sessions.items() if owner is not row}
