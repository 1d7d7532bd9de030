"""Writes changes and project settings as commands that can be pasted into a shell, or as lines for a policy file."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator

from lxauth.simulation.requirements import Setting
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    AllowProject,
    Change,
    CreateGroup,
    RemoveGrant,
    RemoveMapping,
)
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.state import State
from lxauth.text.records import Record
from lxauth.text.spelling import shell_words
from lxauth.words.phrase import group_word, on_remote, words_for


def command_for(change: Change, state: State, remote: str = "") -> str:
    """Return the shell command that makes the change, ready to paste."""
    match change:
        case CreateGroup(group):
            words = ["group", "create", group]
        case AddGrant(group, entity, entitlement) | RemoveGrant(group, entity, entitlement):
            verb = "grant" if isinstance(change, AddGrant) else "revoke"
            words = [verb, group_word(group), *words_for(entity, entitlement, unique_name(state, entity))]
        case AddMember(group, identity):
            words = ["identity", "group", "add", unique_name(state, identity), group_word(group)]
        case AddMapping(group, idp_group) | RemoveMapping(group, idp_group):
            verb = "add" if isinstance(change, AddMapping) else "remove"
            words = ["identity-provider-group", "group", verb, idp_group_word(idp_group), group_word(group)]
        case AllowProject(certificate):
            projects = filter(None, map(state.inventory.get, state.identities[certificate.ref].projects))
            body = json.dumps({"projects": sorted(project.name for project in projects)})
            return lxc_command("query -X PATCH", certificate.url, ["--data", body], remote)
        case _:
            raise TypeError(change)
    return lxauth_command(words, remote)


def idp_group_word(name: str) -> str:
    """Return an IdP group's name as an argument. One like an option or a remote, or empty, gets a prefix."""
    return f"idp-group/{name}" if re.search("^-|:|^$", name) else name


def lxauth_command(words: Iterable[str], remote: str = "") -> str:
    """Return the quoted `lxauth` command line with these words, and with `--remote` if a remote is given."""
    command = ["lxauth", *words]
    if remote:
        command += ["--remote", remote]
    return shell_words(command)


def lxc_command(command: str, name: str, arguments: Iterable[str] = (), remote: str = "", project: str = "") -> str:
    """Return a quoted `lxc` command line. `name` is the argument that takes a remote, or is empty."""
    words = ["lxc", *command.split()]
    options = ["--project", project] if project else []
    name = on_remote(remote, name)
    operands = [name, *arguments] if name else list(arguments)
    if name.startswith("-"):
        return shell_words([*words, *options, "--", *operands])
    return shell_words([*words, *operands, *options])


def unique_name(state: State, entity: Entity) -> str:
    """Return the name by which a command selects just this entity: an identity's label, or else the entity's name."""
    if entity.ref not in state.identities:
        return entity.name
    label = state.label(state.identities[entity.ref])
    return label.removeprefix("tls/") if entity.type == "certificate" else label


def permission_words(state: State, entity: Entity, entitlement: str) -> str:
    """Return a grant as a line of a policy file has it, such as `instance app can_exec project=web`."""
    return shell_words(words_for(entity, entitlement, unique_name(state, entity)))


def policy_entries(changes: Iterable[Change], state: State) -> Record:
    """Return the `groups` entries of a policy file for the changes that create or add to a group.

    Empty if none does.
    """
    groups: dict[str, Record] = {}
    for change in changes:
        match change:
            case CreateGroup(group, description):
                groups[group] = {"description": description}
            case AddGrant(group, entity, entitlement):
                permissions = groups.setdefault(group, {}).setdefault("permissions", [])
                permissions.append(permission_words(state, entity, entitlement))
            case AddMember(group, identity):
                groups.setdefault(group, {})["members"] = [unique_name(state, identity)]
            case AddMapping(group, idp_group):
                groups.setdefault(group, {})["idp_groups"] = [idp_group]
    return {"groups": groups} if groups else {}


def setting_commands(settings: Iterable[Setting], remote: str = "") -> Iterator[str]:
    """Yield the `lxc project set` commands that give these settings their new values.

    There is one for each project, since one setting without the next may open more than both do.
    """
    by_project = grouped(
        (setting.project, f"{setting.key}={setting.needed_value}") for setting in sorted(set(settings))
    )
    for name, assignments in by_project.items():
        yield lxc_command("project set", name, assignments, remote)
