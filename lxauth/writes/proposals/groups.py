"""Proposals about groups and IdP groups, and the handling of names that other proposals share."""

from __future__ import annotations

from collections.abc import Callable, Collection

from lxauth.access.context import Context
from lxauth.access.groups import ignores_idp_groups
from lxauth.errors import UnknownName, UsageError
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    Change,
    CreateGroup,
    CreateIdpGroup,
    DeleteGroup,
    DeleteIdpGroup,
    RemoveMapping,
    RemoveMember,
    RenameGroup,
    RenameIdpGroup,
)
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import printable
from lxauth.writes.preview import Proposal

# Groups


def create_group(context: Context, word: str, description: str = "") -> Proposal:
    """Propose a new group, or nothing if it exists. Raises if it exists with another description than the one given."""
    name = parse_new_name(word, "group")
    existing = context.state.group_named.get(name)
    if existing is None:
        return Proposal([CreateGroup(name, decode_argument(description))])
    if description and description != existing.description:
        raise UsageError(f"group `{name}` exists, with another description", "`lxauth group edit` changes that")
    return Proposal()


def delete_group(context: Context, word: str) -> Proposal:
    """Propose to delete a group, or nothing if it does not exist."""
    try:
        group = context.subjects.group(word)
    except UnknownName as error:
        return nothing_to_delete(context, "group", error)
    return Proposal([DeleteGroup(group.name)])


def rename_group(context: Context, word: str, new_word: str) -> Proposal:
    """Propose to rename a group, or nothing if it seems to have the new name already."""
    name = parse_new_name(new_word, "group")
    old_name = _name_before_rename(lambda: context.subjects.group(word).name, name, context.state.group_named, "group")
    if old_name is None:
        return nothing_to_remove(f"no group `{word}`; `{name}` exists, so it may have been renamed already")
    if old_name == name:
        return Proposal([])
    return Proposal([RenameGroup(old_name, name)])


def with_removals_first(context: Context, edit: Proposal) -> Proposal:
    """Reorder an edit that adds grants to a group, so that members and mappings are removed before all else.

    If the edit stops halfway, whoever was to leave must not have the new grants. The caller's own membership and
    mappings stay in their place, since the caller may need the group until the end.
    """
    if not any(isinstance(change, AddGrant) for change in edit.changes):
        return edit
    caller = context.state.caller

    def removes_somebody_else(change: Change) -> bool:
        """Return whether a change takes a member or a mapping out of a group, without affecting the caller."""
        if isinstance(change, RemoveMapping):
            return context.state.group_named[change.group].entity.ref not in (caller.mapped_groups or ())
        return isinstance(change, RemoveMember) and change.identity.ref != caller.ref

    first = [change for change in edit.changes if removes_somebody_else(change)]
    later = [change for change in edit.changes if not removes_somebody_else(change)]
    return edit._replace(changes=first + later)


# IdP groups


def create_idp_group(context: Context, word: str) -> Proposal:
    """Propose a new IdP group, or nothing if it exists."""
    name = parse_new_name(word, "idp-group")
    if name in context.state.idp_group_named:
        return Proposal()
    return Proposal([CreateIdpGroup(name)], _colon_notes(name))


def delete_idp_group(context: Context, word: str) -> Proposal:
    """Propose to delete an IdP group, or nothing if it does not exist."""
    try:
        idp_group = context.subjects.idp_group(word)
    except UnknownName as error:
        return nothing_to_delete(context, "identity_provider_group", error)
    return Proposal([DeleteIdpGroup(idp_group.name)])


def rename_idp_group(context: Context, word: str, new_word: str) -> Proposal:
    """Propose to rename an IdP group, or nothing if it seems to have the new name already."""
    name = parse_new_name(new_word, "idp-group")
    taken = context.state.idp_group_named
    old_name = _name_before_rename(lambda: context.subjects.idp_group(word).name, name, taken, "IdP group")
    if old_name is None:
        return nothing_to_remove(f"no IdP group `{word}`; `{name}` exists, so it may have been renamed already")
    if old_name == name:
        return Proposal()
    note = f"its mappings then hold for the people whom the provider puts in `{name}`, and no longer for `{old_name}`"
    return Proposal([RenameIdpGroup(old_name, name)], [note, *_colon_notes(name)])


def _colon_notes(name: str) -> list[str]:
    """Return a warning if an IdP group's name has a `:`, on which LXD fails for fine-grained callers."""
    if ":" not in name:
        return []
    return ["LXD fails when a fine-grained identity manages an IdP group with `:` in its name; use the unix socket"]


def set_mapping(context: Context, idp_word: str, group_word: str, mapped: bool) -> Proposal:
    """Propose to map an IdP group to a group, or with `mapped` off to unmap it, unless that is so already."""
    idp_group = context.subjects.idp_group(idp_word)
    group = context.subjects.group(group_word)
    is_mapped = group.entity.ref in idp_group.groups
    if not mapped:
        if is_mapped:
            return Proposal([RemoveMapping(group.name, idp_group.name)], [])
        return nothing_to_remove(f"IdP group `{idp_group.name}` does not map to group `{group.name}`")
    changes = [] if is_mapped else [AddMapping(group.name, idp_group.name)]
    notes = []
    if ignores_idp_groups(context.state.server):
        notes.append(Note("the server has no oidc.groups.claim, so no mapping has any effect yet", NoteKind.SETTING))
    return Proposal(changes, notes)


# Names


def nothing_to_delete(context: Context, type: str, error: UnknownName) -> Proposal:
    """Return a proposal with no changes, for deleting something that does not exist.

    Raise `error` instead if lxauth cannot see all entities of the type, since the thing may then exist.
    """
    if type in context.state.gaps:
        raise error
    return nothing_to_remove(str(error) if error.near else error.message)


def nothing_to_remove(finding: str) -> Proposal:
    """Return a proposal without changes, with a note that says what was not found.

    A write can be run twice, so this is no error. But a slip in a name must not pass for a removal.
    """
    return Proposal(notes=[Note(finding, NoteKind.NOT_FOUND)])


def parse_new_name(word: str, prefix: str) -> str:
    """Return the name for a new object without its optional `prefix/`. Raises if it is empty, `.` or `..`."""
    name = decode_argument(word.removeprefix(f"{prefix}/"))
    if not name:
        raise UsageError("the name is missing")
    if name in (".", ".."):  # A URL cannot end in dots, so LXD could never be asked for it again.
        raise UsageError(f"`{name}` cannot be a name")
    return name


def decode_argument(argument: str) -> str:
    """Return a command-line argument decoded as UTF-8, or raise `UsageError` if it is not UTF-8.

    In an ASCII locale, Python hands over other letters as undecoded bytes.
    """
    try:
        return argument.encode("utf-8", "surrogateescape").decode("utf-8")
    except UnicodeError as error:
        raise UsageError(f"`{printable(argument)}` is not UTF-8 text") from error


def _name_before_rename(find: Callable[[], str], new_name: str, taken: Collection[str], what: str) -> str | None:
    """Return the present name of the object to rename, or None if it is missing and the new name exists.

    `find` looks the present name up. Raises if neither name exists, or if another object has the new one.
    """
    try:
        old_name = find()
    except UnknownName:
        if new_name in taken:
            return None
        raise
    if old_name != new_name and new_name in taken:
        raise UsageError(f"{what} `{new_name}` exists already", "choose another name")
    return old_name
