"""Changes as commands that can be pasted into a shell, or as lines for a policy file."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator

from lxauth.simulation.requirements import Setting
from lxauth.state import changes as c
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.state import State
from lxauth.text.shapes import Record
from lxauth.text.spelling import shell_words
from lxauth.words.phrase import group_word, on_remote, words_for


def command_for(change: c.Change, state: State, remote: str = "") -> str:
    """The command that makes the change, ready to paste."""
    match change:
        case c.CreateGroup(group):
            words = ["group", "create", group]
        case c.AddGrant(group, entity, entitlement) | c.RemoveGrant(group, entity, entitlement):
            verb = "grant" if isinstance(change, c.AddGrant) else "revoke"
            words = [verb, group_word(group), *words_for(entity, entitlement, unique_name(state, entity))]
        case c.AddMember(group, identity):
            words = ["identity", "group", "add", unique_name(state, identity), group_word(group)]
        case c.AddMapping(group, idp_group) | c.RemoveMapping(group, idp_group):
            name = f"idp-group/{idp_group}" if re.search("^-|:|^$", idp_group) else idp_group
            verb = "add" if isinstance(change, c.AddMapping) else "remove"
            words = ["identity-provider-group", "group", verb, name, group_word(group)]
        case c.AllowProject(certificate):
            projects = filter(None, map(state.inventory.get, state.identities[certificate.ref].projects))
            body = json.dumps({"projects": sorted(project.name for project in projects)})
            return shell_words(["lxc", "query", "-X", "PATCH", on_remote(remote, certificate.url), "--data", body])
        case _:
            raise TypeError(change)
    return lxauth_command(words, remote)


def lxauth_command(words: Iterable[str], remote: str = "") -> str:
    return shell_words(["lxauth", *words, *(["--remote", remote] if remote else [])])


def unique_name(state: State, entity: Entity) -> str:
    if entity.ref not in state.identities:
        return entity.name
    label = state.label(state.identities[entity.ref])
    return label.removeprefix("tls/") if entity.type == "certificate" else label


def permission_words(state: State, entity: Entity, entitlement: str) -> str:
    """A grant as a policy file has it."""
    return shell_words(words_for(entity, entitlement, unique_name(state, entity)))


def policy_entries(changes: Iterable[c.Change], state: State) -> Record:
    """What a policy file needs for those of the changes that add to a group. Empty if none does."""
    groups: dict[str, Record] = {}
    for change in changes:
        match change:
            case c.CreateGroup(group, description):
                groups[group] = {"description": description}
            case c.AddGrant(group, entity, entitlement):
                groups.setdefault(group, {}).setdefault("permissions", []).append(
                    permission_words(state, entity, entitlement)
                )
            case c.AddMember(group, identity):
                groups.setdefault(group, {})["members"] = [unique_name(state, identity)]
            case c.AddMapping(group, idp_group):
                groups.setdefault(group, {})["idp_groups"] = [idp_group]
    return {"groups": groups} if groups else {}


# MERGED (setting_commands): Project settings as commands that can be pasted into a shell.


def setting_commands(settings: Iterable[Setting], remote: str = "") -> Iterator[str]:
    """One for each project, since one setting without the next may open more than both do."""
    for name, changes in grouped((one.project, f"{one.key}={one.lifted}") for one in sorted(set(settings))).items():
        project = on_remote(remote, name)
        yield shell_words(["lxc", "project", "set", *(["--"] if project.startswith("-") else []), project, *changes])
