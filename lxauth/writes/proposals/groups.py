"""Proposals about groups and IdP groups."""

from __future__ import annotations

from collections.abc import Callable, Collection

from lxauth.access.context import Context
from lxauth.access.groups import ignores_idp_groups
from lxauth.errors import UnknownName, UsageError
from lxauth.state import changes as c
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import printable
from lxauth.writes.preview import Proposal


def create_group(context: Context, word: str, description: str = "") -> Proposal:
    name = new_name(word, "group")
    if (existing := context.state.group_named.get(name)) is None:
        return Proposal([c.CreateGroup(name, as_text(description))])
    if description and description != existing.description:
        raise UsageError(f"group `{name}` exists, with another description", "`lxauth group edit` changes that")
    return Proposal()


def delete_group(context: Context, word: str) -> Proposal:
    return unless_gone(context, "group", lambda: Proposal([c.DeleteGroup(context.subjects.group(word).name)]))


def rename_group(context: Context, word: str, new_word: str) -> Proposal:
    name = new_name(new_word, "group")
    old = _to_rename(lambda: context.subjects.group(word).name, name, context.state.group_named, "group")
    if old is None:
        return nothing_to_remove(f"no group `{word}`; `{name}` exists, so it may have been renamed already")
    return Proposal([] if old == name else [c.RenameGroup(old, name)])


def leavers_first(context: Context, edit: Proposal) -> Proposal:
    """If an edit of a group stops halfway, whoever was to leave must not have its new grants.

    The caller may need the group until the end, and so may its IdP groups' mappings.
    """
    caller = context.state.caller

    def is_early(change: c.Change) -> bool:
        if isinstance(change, c.RemoveMapping):
            return context.state.group_named[change.group].entity.ref not in (caller.mapped_groups or ())
        return isinstance(change, c.RemoveMember) and change.identity.ref != caller.ref

    has_new_grants = any(isinstance(change, c.AddGrant) for change in edit.changes)
    return edit._replace(changes=sorted(edit.changes, key=lambda one: not is_early(one))) if has_new_grants else edit


def create_idp_group(context: Context, word: str) -> Proposal:
    name = new_name(word, "idp-group")
    if name in context.state.idp_group_named:
        return Proposal()
    return Proposal([c.CreateIdpGroup(name)], _colon_notes(name))


def delete_idp_group(context: Context, word: str) -> Proposal:
    find = context.subjects.idp_group
    return unless_gone(context, "identity_provider_group", lambda: Proposal([c.DeleteIdpGroup(find(word).name)]))


def rename_idp_group(context: Context, word: str, new_word: str) -> Proposal:
    name = new_name(new_word, "idp-group")
    old = _to_rename(lambda: context.subjects.idp_group(word).name, name, context.state.idp_group_named, "IdP group")
    if old is None:
        return nothing_to_remove(f"no IdP group `{word}`; `{name}` exists, so it may have been renamed already")
    if old == name:
        return Proposal()
    note = f"its mappings then hold for the people whom the provider puts in `{name}`, and no longer for `{old}`"
    return Proposal([c.RenameIdpGroup(old, name)], [note, *_colon_notes(name)])


def _colon_notes(name: str) -> list[str]:
    note = "LXD fails when a fine-grained identity manages an IdP group with `:` in its name; use the unix socket"
    return [note] if ":" in name else []


def set_mapping(context: Context, idp_word: str, group_word: str, mapped: bool) -> Proposal:
    idp_group, group = context.subjects.idp_group(idp_word), context.subjects.group(group_word)
    change = (c.AddMapping if mapped else c.RemoveMapping)(group.name, idp_group.name)
    changes = [change] if (group.entity.ref in idp_group.groups) != mapped else []
    if not changes and not mapped:
        return nothing_to_remove(f"IdP group `{idp_group.name}` does not map to group `{group.name}`")
    note = Note("the server has no oidc.groups.claim, so no mapping has any effect yet", NoteKind.SETTING)
    return Proposal(changes, [note] if mapped and ignores_idp_groups(context.state.server) else [])


def unless_gone(context: Context, type: str, deletion: Callable[[], Proposal]) -> Proposal:
    """What is not there needs no deleting. What is not in sight may well be there."""
    try:
        return deletion()
    except UnknownName as error:
        if type in context.state.gaps:
            raise
        return nothing_to_remove(str(error) if error.near else error.message)


def nothing_to_remove(finding: str) -> Proposal:
    """A write can be run twice, so this is no error. But a slip in a name must not pass for a removal."""
    return Proposal(notes=[Note(finding, NoteKind.NOT_FOUND)])


def new_name(word: str, prefix: str) -> str:
    name = as_text(word.removeprefix(f"{prefix}/"))
    if name in ("", ".", ".."):  # A URL cannot end in dots, so LXD could never be asked for it again.
        raise UsageError(f"`{name}` cannot be a name" if name else "the name is missing")
    return name


def as_text(typed: str) -> str:
    """In an ASCII locale, Python hands over other letters as undecoded bytes."""
    try:
        return typed.encode("utf-8", "surrogateescape").decode("utf-8")
    except UnicodeError as error:
        raise UsageError(f"`{printable(typed)}` is not UTF-8 text") from error


def _to_rename(find: Callable[[], str], name: str, taken: Collection[str], what: str) -> str | None:
    """Return the present name, or None if there is only something with the new one."""
    try:
        old = find()
    except UnknownName:
        if name in taken:
            return None
        raise
    if old != name and name in taken:
        raise UsageError(f"{what} `{name}` exists already", "choose another name")
    return old
