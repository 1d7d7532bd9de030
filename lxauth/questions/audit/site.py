"""The facts that several rules share."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.groups import Granted, grants_of
from lxauth.actions.commands import command_for, lxauth_command
from lxauth.engine.embedded import Held
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.state.changes import Change
from lxauth.state.entity import SERVER, Entity, type_of
from lxauth.state.principals import Group, Identity, IdentityKind, IdpGroup, Power
from lxauth.state.server import is_true
from lxauth.state.state import Settings
from lxauth.state.types import IN_PROJECT
from lxauth.text.spelling import shell_words
from lxauth.words.phrase import on_remote

_HANDS_OUT_RIGHTS = (
    *("permission_manager", "can_edit", "can_create_identities", "can_edit_identities"),
    *("can_edit_groups", "can_create_identity_provider_groups", "can_edit_identity_provider_groups"),
)
_ONLY_VIEW = frozenset({"can_view"})
_SHAPE_INSTANCES = ("instance", "profile")
_GIVES_BY_EDIT = ("identity", "certificate", "identity_provider_group")


class Grantee(NamedTuple):
    """Identities of one kind with the same groups or projects, which can log in; or the people of an IdP group."""

    labels: list[str]
    kind: IdentityKind | None
    held: Held


class Site:
    """Rules take the identities and groups from here and not from the state, since risks concern only some."""

    def __init__(self, context: Context, expiring: timedelta) -> None:
        self.context = context
        self.state = context.state
        self.model = context.model
        self.expiring = expiring
        self._grants: dict[str, list[Granted]] = {}

    @cached_property
    def identities(self) -> list[Identity]:
        return list(self.state.identities.values())

    @cached_property
    def groups(self) -> list[Group]:
        return list(self.state.groups.values())

    @cached_property
    def idp_groups(self) -> list[IdpGroup]:
        return list(self.state.idp_groups.values())

    @property
    def projects(self) -> list[Entity]:
        return self.state.inventory["project"].entities

    @cached_property
    def actors(self) -> list[Actor]:
        context = self.context
        return [
            context.actor_of(context.subjects.of(one)) for some in (self.identities, self.idp_groups) for one in some
        ]

    def can_log_in(self, actor: Actor) -> bool:
        return not actor.login_refusal

    def gives(self, held: Held, on: Entity, type: str, entitlement: str) -> bool:
        """Whether the entitlement is held on the entity, or on all of that type below it."""
        if entitlement not in self.model.types.get(type, ()):
            return False
        sources = self.model.sources(type, entitlement)
        level: Entity | None = on
        while level is not None:
            if level.ref in held and not held[level.ref].isdisjoint(sources.get(level.type, ())):
                return True
            level = level.parent
        return False

    def grants_of(self, group: Group) -> list[Granted]:
        if (ref := group.entity.ref) not in self._grants:
            self._grants[ref] = grants_of(self.state, group)
        return self._grants[ref]

    def held_by(self, group: Group) -> Held:
        return self.context.embedded.held(Principal(members_of(group.entity.ref)))

    def is_admin(self, held: Held) -> bool:
        return self.gives(held, SERVER, "server", "admin")

    def way_to_more(self, held: Held) -> str:
        """The right by which its holder can hand itself others, if it has one."""
        for right in _HANDS_OUT_RIGHTS if SERVER.ref in held else ():
            if self.gives(held, SERVER, "server", right):
                return f"server {right}"
        for ref in (ref for ref, relations in held.items() if "can_edit" in relations):
            is_own_group = type_of(ref) == "group" and "member" in held[ref]
            if (is_own_group or type_of(ref) in _GIVES_BY_EDIT) and (on := self.state.inventory.get(ref)):
                return f"can_edit on {on}"
        return ""

    @cached_property
    def holders(self) -> list[Grantee]:
        alike: dict[object, Grantee] = {}
        for actor in self.actors:
            if (principal := actor.principal) and self.can_log_in(actor):
                one = self.state.identities.get(principal.user)
                key = (one.kind, one.groups, one.projects, principal.memberships) if one else principal
                if key not in alike:
                    alike[key] = Grantee([], one and one.kind, self.context.embedded.held(principal))
                alike[key].labels.append(actor.subject.label)
        return list(alike.values())

    @property
    def people(self) -> list[Grantee]:
        """Without the IdP groups, which have a rule of their own."""
        return [one for one in self.holders if one.kind]

    @cached_property
    def tenants(self) -> list[Grantee]:
        """Those who are no administrators, and cannot make themselves one."""
        return [one for one in self.holders if not self.is_admin(one.held) and not self.way_to_more(one.held)]

    def projects_of(self, held: Held) -> Iterator[Entity]:
        """The projects on which, or above which, more than the view is held."""
        if not self._acting_in_projects.isdisjoint(held.get(SERVER.ref, ())):
            return iter(self.state.inventory["project"])
        # Most tenants only view their projects, which sets off no rule.
        refs = (ref for ref, names in held.items() if ref.startswith("project:") and names != _ONLY_VIEW)
        return filter(None, map(self.state.inventory.get, refs))

    @cached_property
    def _acting_in_projects(self) -> set[str]:
        """The relations on the server that give more than views in every project."""
        return {
            relation
            for relation in self.model.types["server"]
            for type, name in self.model.implied("server", relation)
            if type in ("project", *IN_PROJECT) and name.startswith("can_") and not name.startswith("can_view")
        }

    def settings(self, project: str) -> Settings:
        return self.state.settings(project) or {}

    def server_setting(self, key: str) -> str:
        return (self.state.server.settings or {}).get(key, "")

    def is_restricted(self, project: str) -> bool | None:
        """None if its settings are not in sight. The audit then skips the rule, and a risk assumes the worse."""
        settings = self.state.settings(project)
        return None if settings is None else is_true(settings.get("restricted"))

    def command(self, change: Change) -> str:
        return command_for(change, self.state, self.context.remote)

    def lxauth(self, *words: str) -> str:
        return lxauth_command(words, self.context.remote)

    def lxc(self, command: str, name: str, *rest: str) -> str:
        """An `lxc` command for the audited server. `name` is the argument that takes a remote, and may be empty."""
        first = on_remote(self.context.remote, name)
        return shell_words(
            ["lxc", *command.split(), *(["--"] if first.startswith("-") else []), *filter(None, [first]), *rest]
        )

    def project_ref(self, name: str) -> str:
        return project.ref if (project := self.state.project(name)) else name

    @cached_property
    def instance_editors(self) -> dict[str, list[str]]:
        """By project: the tenants who can decide what an instance there is given."""
        found: dict[str, list[str]] = {}
        for labels, kind, held in self.tenants:
            edited = (ref for ref, names in held.items() if "can_edit" in names and type_of(ref) in _SHAPE_INSTANCES)
            projects = {entity.project for ref in edited if (entity := self.state.inventory.get(ref))}
            projects |= {project.name for project in self.projects_of(held) if self._edits_instances(held, project)}
            # A certificate, unlike a group, edits `default`'s profiles through a project that borrows them.
            is_certificate = kind is not None and kind.power is Power.PROJECTS
            if is_certificate and any(self.state.borrows(one, "profile") for one in projects):
                projects.add("default")
            for project in projects:
                found.setdefault(project, []).extend(labels)
        return dict(sorted(found.items()))

    def _edits_instances(self, held: Held, project: Entity) -> bool:
        return (
            self.gives(held, project, "project", "can_create_instances")
            or self.gives(held, project, "instance", "can_edit")
            or (self.gives(held, project, "profile", "can_edit") and not self.state.borrows(project.name, "profile"))
        )
