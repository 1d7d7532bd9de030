"""Writes the commands that reverse a change. They use the latest names, so that each works after a later rename."""

from __future__ import annotations

import json
from collections.abc import Iterator

from lxauth.actions.commands import idp_group_word, lxauth_command, lxc_command
from lxauth.activity.history.catalog import Catalog
from lxauth.activity.history.events import CERTIFICATE_RELATIONS, Event, Kind
from lxauth.activity.history.sentences import tie_kind
from lxauth.activity.recording.rows import Relationship
from lxauth.activity.recording.tracking import LISTS, UNRESTRICTED_ON
from lxauth.state.entity import Entity
from lxauth.words.phrase import group_word, words_for

_COMMAND_OF_TYPE = {"group": "group", "identity_provider_group": "identity-provider-group", "identity": "identity"}


class UndoWriter:
    """Writes the undo of each change of one recording, for one remote."""

    def __init__(self, catalog: Catalog, remote: str) -> None:
        self._catalog = catalog
        self._remote = remote

    def commands(self, event: Event) -> tuple[str, ...]:
        """Return the commands that reverse a change, in order. There are none if it changed nobody's rights."""
        entity = self._catalog.entity(event.thing)
        if entity is None:
            return ()
        if event.kind is Kind.CREATED:
            return (self._removal(event.thing, entity),)
        if event.kind is Kind.RESCOPED:
            return (self._certificate_as_before(event, entity),)
        if event.kind is Kind.DELETED:
            return tuple(self._restoration(event, entity))
        return tuple(self._tie_commands(event.ties, adds=event.kind is Kind.REMOVED))

    def _lxauth(self, *words: str) -> str:
        """Return an `lxauth` command with these words."""
        return lxauth_command(words, self._remote)

    def _removal(self, id: int, entity: Entity) -> str:
        """Return the command that deletes a new group, IdP group, identity or certificate."""
        if entity.type == "certificate":
            return lxc_command("config trust remove", entity.key[-1], remote=self._remote)
        return self._lxauth(_COMMAND_OF_TYPE[entity.type], "delete", self._argument(id))

    def _restoration(self, event: Event, entity: Entity) -> Iterator[str]:
        """Yield the commands that make a deleted principal again, and that put back what went with any entity."""
        label = self._catalog.things[event.thing].label
        if entity.type in _COMMAND_OF_TYPE and not label.startswith("oidc/"):  # A person comes back by logging in.
            yield self._lxauth(_COMMAND_OF_TYPE[entity.type], "create", self._argument(event.thing))
        yield from self._tie_commands(event.ties, adds=True)

    def _tie_commands(self, ties: tuple[Relationship, ...], adds: bool) -> Iterator[str]:
        """Yield a command that adds, or else removes, each grant, membership and mapping. Grants come first."""
        for tie in sorted(ties, key=lambda tie: tie_order(self._catalog, tie)):
            kind, target = tie_kind(self._catalog, tie), self._catalog.entity(tie.target)
            holder = self._argument(tie.holder)
            if kind == "grant" and target:
                name = self._group_name(tie.target) if target.type == "group" else ""
                yield self._lxauth("grant" if adds else "revoke", holder, *words_for(target, tie.relation, name))
            elif kind in ("member", "mapping"):
                command = _COMMAND_OF_TYPE[self._catalog.type_of(tie.holder)]
                yield self._lxauth(command, "group", "add" if adds else "remove", holder, self._argument(tie.target))

    def _certificate_as_before(self, event: Event, certificate: Entity) -> str:
        """Return the command that gives a certificate the projects and the restriction that it had before a change."""
        end = event.window[1]
        ties = (tie for tie in self._catalog.ties_of[event.thing] if tie.relation in CERTIFICATE_RELATIONS)
        held = [tie for tie in ties if tie.since < end and not 0 < tie.until < end]
        body = {
            "restricted": all(tie.relation != UNRESTRICTED_ON for tie in held),
            "projects": sorted(self._catalog.name(tie.target) for tie in held if tie.relation == LISTS),
        }
        return lxc_command("query -X PATCH", certificate.url, ["--data", json.dumps(body)], self._remote)

    def _argument(self, id: int) -> str:
        """Return a group, an IdP group or an identity as a command's argument."""
        type = self._catalog.type_of(id)
        if type == "group":
            return group_word(self._group_name(id))
        return idp_group_word(self._catalog.name(id)) if type == "identity_provider_group" else self._catalog.label(id)

    def _group_name(self, id: int) -> str:
        """Return a group's name, or a new one if it is gone and another group was renamed to that name.

        Otherwise its grants and members would be put into that other group.
        """
        thing = self._catalog.things[id]
        renames = self._catalog.recording.renames
        is_taken = thing.until and any(rename.url == thing.url and rename.at > thing.until for rename in renames)
        return self._catalog.name(id) + ("-restored" if is_taken else "")


def tie_order(catalog: Catalog, tie: Relationship) -> tuple[bool, int, bool, int]:
    """Return a key that sorts relationships in an order in which LXD takes them: a project's view before all in it."""
    target = catalog.entity(tie.target)
    depth = len(target.lineage) if target else 0
    return tie_kind(catalog, tie) != "grant", depth, tie.relation != "can_view", tie.holder
