"""What a question to `history` is about, and which changes and uses bear on it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from math import inf
from urllib.parse import quote_plus

from lxauth.activity.history.catalog import LOGINS, PRINCIPALS, Catalog, held_during
from lxauth.activity.history.events import CERTIFICATE_RELATIONS, Event, Events, Kind
from lxauth.activity.recording.coverage import Interval
from lxauth.activity.recording.rows import Relationship, Rename, UseCount
from lxauth.activity.recording.tracking import MEMBER, REACHES
from lxauth.model.families import FAMILIES, family_model
from lxauth.state.address import Address, parse_url, path_segment
from lxauth.state.entity import Entity, entity_at
from lxauth.state.inventory import grouped
from lxauth.state.types import IN_PROJECT, TYPES, VOLUMES
from lxauth.words.phrase import Phrase

Condition = tuple[str, Sequence[object]]
"""A condition in SQL on the table of uses, with its values. It may let too many rows through."""
_MODEL = family_model(FAMILIES[-1])
"""A recording does not say which LXD it is of. The newest model's roles give all that an older one's do."""
_ALWAYS: Interval = (0.0, inf)


class Topic:
    """The whole server, which everything bears on. Its subclasses are narrower."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog

    def has_change(self, event: Event) -> bool:
        """Return whether a change bears on the topic."""
        return True

    def use_condition(self) -> Condition:
        """Return a condition that every use which bears on the topic meets."""
        return "1", ()

    def periods_of(self, use: UseCount) -> list[Interval]:
        """Return the periods in which a use bears on the topic. There are none if it never does."""
        return [_ALWAYS]


def gives_any(catalog: Catalog, grant: Relationship, type: str, entitlement: str = "") -> bool:
    """Return whether a grant gives any right, or else this one, on entities of a type that are at or below its own."""
    granted_type = catalog.type_of(grant.target)
    implied = _MODEL.implied(granted_type, grant.relation)
    if not implied:  # lxauth does not know this entitlement.
        return True
    return any(pair[0] == type and entitlement in ("", pair[1]) for pair in implied)


class SubjectTopic(Topic):
    """An identity, a certificate, a group or an IdP group. It has several IDs if it was deleted and made again."""

    def __init__(self, catalog: Catalog, events: Events, ids: Sequence[int], label: str) -> None:
        super().__init__(catalog)
        self.ids, self.label = set(ids), label
        self._events = events
        own_ties = (tie for id in ids for tie in catalog.ties_of.get(id, ()))
        self._groups = grouped((tie.target, tie) for tie in own_ties if tie.relation in (MEMBER, REACHES))
        """The subject's relationships to each group that it has been in."""
        self.urls = {url for id in ids for url in catalog.urls_by_id.get(id, ())}
        self.is_login = all(catalog.type_of(id) in LOGINS for id in ids)

    def has_change(self, event: Event) -> bool:
        """Return whether a change is to the subject or to a group that it was in then, or was made by it."""
        return self.is_affected_by(event) or self._may_be_author(event)

    def is_affected_by(self, event: Event) -> bool:
        """Return whether a change is to the subject, or to what a group gives that it was in then."""
        if isinstance(event.row, Rename):
            return event.row.url in self.urls
        if event.thing in self.ids or any(tie.target in self.ids for tie in event.ties):
            return True
        return any(self.benefits_from(tie, event.window) for tie in event.ties)

    def benefits_from(self, tie: Relationship, window: Interval) -> bool:
        """Return whether a relationship is the subject's own, or in a period was a group's that it was in."""
        if tie.holder in self.ids:
            return True
        if tie.relation != MEMBER:
            return any(held_during(own, window) for own in self._groups.get(tie.holder, ()))
        # A mapping counts if the subject reached its group then, and was not on the group's own list.
        relations = {own.relation for own in self._groups.get(tie.target, ()) if held_during(own, window)}
        return relations == {REACHES} and self.catalog.type_of(tie.holder) == "identity_provider_group"

    @cached_property
    def _has_written(self) -> bool:
        """Whether the subject has made any write that the recording keeps."""
        recording, label = self.catalog.recording, self.catalog.caller_label
        callers = {(row.protocol, row.identifier) for rows in (recording.edits, recording.renames) for row in rows}
        return self.is_login and any(label(*caller) == self.label for caller in callers if caller[0])

    def _may_be_author(self, event: Event) -> bool:
        """Return whether the subject made the change, or is among those who may have."""
        if not self._has_written:
            return False
        authorship = self._events.authorship(event)
        return self.label in (authorship.by, *authorship.candidates)

    @cached_property
    def _members(self) -> list[Relationship]:
        """For a group, the relationships of the identities that were or may have been in it."""
        return [tie for id in self.ids for tie in self.catalog.ties_to.get(id, ()) if tie.relation == REACHES]

    def use_condition(self) -> Condition:
        """Return the condition that a use is the subject's, or for a group a member's."""
        ids = {*self.ids, *(tie.holder for tie in self._members)}
        identifiers = sorted({identifier for id in ids for identifier in self.catalog.identifiers(id)})
        return f"identifier IN ({', '.join('?' * len(identifiers))})", identifiers

    def periods_of(self, use: UseCount) -> list[Interval]:
        """Return all time for an identity. For a group, return when the user was in it and it gave the right."""
        if self.is_login:
            return [_ALWAYS]
        users = self.catalog.ids_by_identifier.get(use.identifier, ())
        memberships = [_period(tie) for tie in self._members if tie.holder in users]
        grants = [_period(tie) for id in self.ids for tie in self.catalog.ties_of.get(id, ()) if self._gives(tie, use)]
        overlaps = ((max(one[0], other[0]), min(one[1], other[1])) for one in memberships for other in grants)
        return [(start, end) for start, end in overlaps if start <= end]

    def _gives(self, grant: Relationship, use: UseCount) -> bool:
        """Return whether a grant gives the right that was used, or for a list gives it on anything in the list."""
        granted = self.catalog.entity(grant.target)
        if granted is None or grant.relation == MEMBER:
            return False
        address = parse_url(use.url) if use.url else None
        if address is None:
            is_in_scope = not use.project or granted.owner is None or granted.owner.name == use.project
        else:
            is_in_scope = any(_is_same(level.address, granted.address) for level in entity_at(address).lineage)
            is_in_scope = is_in_scope or self._was_at(grant.target, address)
        return is_in_scope and gives_any(self.catalog, grant, use.type, use.entitlement)

    def _was_at(self, id: int, address: Address) -> bool:
        """Return whether a recorded entity once had this address."""
        return address.url in self.catalog.urls_by_id.get(id, ())


class EntityTopic(Topic):
    """A project or a resource, under each name that it has had."""

    def __init__(self, catalog: Catalog, phrase: Phrase, project: str) -> None:
        super().__init__(catalog)
        self.type, self.name, self._keys = phrase.type, phrase.name or "", phrase.keys
        self.project = project if self.type in IN_PROJECT else ""
        self.may_be_lent = bool(TYPES[self.type].flag)
        """Whether a project may borrow entities of its type from `default`, which a recording does not show."""
        self._periods_by_name = {self.name: [_ALWAYS]}
        """When each name meant it. The name that was asked for counts at all times."""
        self._follow_renames()
        self._reaches: dict[tuple[int, str], bool] = {}

    def _follow_renames(self) -> None:
        """Add the names that it had before the one that was asked for, and after."""
        renames = sorted(self.catalog.recording.renames, key=lambda rename: rename.at)
        for rename in reversed(renames):
            self._add_name(rename.url, rename.old_url, rename.at, (0.0, rename.at))
        for rename in renames:
            self._add_name(rename.old_url, rename.url, rename.at, (rename.at, inf))
        # Version 1 has no table of renames, and knows the names only of what had a grant, with no times.
        for urls in self.catalog.urls_by_id.values():
            if len(urls) > 1 and any(map(self._periods_at, urls)):
                for address in filter(None, map(parse_url, urls)):
                    self._periods_by_name.setdefault(address.key[-1], [_ALWAYS])

    def _add_name(self, known_url: str, other_url: str, at: float, period: Interval) -> None:
        """Count the name in `other_url` for a period, if `known_url` meant the entity at the time of a rename."""
        other = parse_url(other_url)
        if other and any(start <= at <= end for start, end in self._periods_at(known_url)):
            periods = self._periods_by_name.setdefault(other.key[-1], [])
            if not any(start <= at <= end for start, end in periods):
                periods.append(period)

    def _periods_at(self, url: str) -> list[Interval]:
        """Return the periods in which this very URL meant the entity."""
        address = parse_url(url)
        return self._periods_of(address) if address else []

    def _periods_of(self, address: Address, project: str | None = None) -> list[Interval]:
        """Return the periods in which an address meant the entity, or with `project` its namesake there."""
        if address.type != self.type or address.project != (self.project if project is None else project):
            return []
        if self.type in VOLUMES and address.key[1] != self._keys.get("type", "custom"):
            return []
        if self._keys.get("pool", address.key[0]) != address.key[0]:
            return []
        name = address.key[-1]
        if self.type == "image" and (name.startswith(self.name) or self.name.startswith(name)):
            return [_ALWAYS]
        return self._periods_by_name.get(name, [])

    def is_namesake(self, address: Address) -> bool:
        """Return whether an address has the entity's name in any project."""
        return bool(self._periods_of(address, address.project))

    def _periods_within(self, entity: Entity) -> list[Interval]:
        """Return the periods in which an entity was the topic, or a part of it such as a project's instance."""
        return [period for level in entity.lineage for period in self._periods_of(level.address)]

    def has_change(self, event: Event) -> bool:
        """Return whether a change gave or took a right on the entity: by a grant, a role or a membership."""
        if event.row:
            address = parse_url(event.row.url)
            return address is not None and bool(self._periods_within(entity_at(address)))
        if event.kind is Kind.DELETED and self._is_or_is_in(event.thing):
            return True
        return any(self._has_tie(tie, event.window) for tie in event.ties)

    def _is_or_is_in(self, id: int) -> bool:
        """Return whether a recorded entity is the topic, or a part of it."""
        entity = self.catalog.entity(id)
        return entity is not None and bool(self._periods_within(entity))

    def _has_tie(self, tie: Relationship, window: Interval) -> bool:
        """Return whether a relationship gave a right on the entity in a period."""
        if tie.relation != MEMBER:
            return self._is_reached_by(tie)
        grants = self.catalog.ties_of.get(tie.target, ())
        return any(held_during(grant, window) and self._is_reached_by(grant) for grant in grants)

    def _is_reached_by(self, grant: Relationship) -> bool:
        """Return whether a grant, or a certificate's right, is on the entity, in it, or above it with a role for it."""
        key = (grant.target, grant.relation)
        if key not in self._reaches:
            thing = self.catalog.things[grant.target]
            is_other_resource = "?" in thing.url and not thing.until and not self._may_name(thing.url)
            reaches = not is_other_resource and (self._is_or_is_in(thing.id) or self._is_reached_from_above(grant))
            self._reaches[key] = reaches
        return self._reaches[key]

    def _is_reached_from_above(self, grant: Relationship) -> bool:
        """Return whether a right on the server, or on a project that has or may lend the entity, covers it."""
        granted = self.catalog.entity(grant.target)
        if granted is None or granted.type in PRINCIPALS:
            return False
        homes = {self.project, "default"} if self.may_be_lent else {self.project}
        if granted.type != "server" and not (granted.type == "project" and granted.name in homes):
            return self.may_be_lent and bool(self._periods_of(granted.address, "default"))
        types = IN_PROJECT | {"project"} if self.type == "project" else {self.type}
        return grant.relation in CERTIFICATE_RELATIONS or any(gives_any(self.catalog, grant, type) for type in types)

    @cached_property
    def _marks(self) -> list[str]:
        """Texts of which each URL of the entity, or of a part of it, has one, once a `?` is put at its end."""
        if self.type == "image":
            return ["/images/"]
        marks = [f"/{path_segment(name)}{end}" for name in self._periods_by_name for end in "/?"]
        if self.type == "project":
            marks += [f"project={quote_plus(name)}{end}" for name in self._periods_by_name for end in "&?"]
        return marks

    def _may_name(self, url: str) -> bool:
        """Return whether a URL may be the entity's or a part's. It is a quick test, since a site has thousands."""
        return (self.type, self.name) == ("project", "default") or any(mark in f"{url}?" for mark in self._marks)

    def use_condition(self) -> Condition:
        """Return `_may_name` as a condition, which also lets a project's lists through."""
        if (self.type, self.name) == ("project", "default"):  # A URL need not name that project.
            return "1", ()
        return " OR ".join(["project = ?", *["instr(url || '?', ?)"] * len(self._marks)]), [self.name, *self._marks]

    def periods_of(self, use: UseCount) -> list[Interval]:
        """Return when the used URL meant the entity or a part of it. A list counts only for its project."""
        if not use.url:
            return [_ALWAYS] if self.type == "project" and use.project == self.name else []
        address = parse_url(use.url)
        return self._periods_within(entity_at(address)) if address else []


def _period(tie: Relationship) -> Interval:
    """Return the period in which a relationship may have held."""
    return tie.absent if tie.since else 0.0, tie.until or inf


def _is_same(first: Address, second: Address) -> bool:
    """Return whether two addresses name one entity, on whichever cluster member."""
    return first[:3] == second[:3]
