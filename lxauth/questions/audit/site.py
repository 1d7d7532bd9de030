"""The server as the audit's rules see it: the facts and helpers that several of them share."""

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
from lxauth.state.principals import Group, Identity, IdentityKind, IdpGroup, RightsSource
from lxauth.state.server import is_true
from lxauth.state.state import Settings
from lxauth.state.types import IN_PROJECT
from lxauth.text.spelling import shell_words
from lxauth.words.phrase import on_remote

_ESCALATING_SERVER_RIGHTS = (
    *("permission_manager", "can_edit", "can_create_identities", "can_edit_identities"),
    *("can_edit_groups", "can_create_identity_provider_groups", "can_edit_identity_provider_groups"),
)
"""The entitlements on the server with which their holder can hand out any right."""
_ESCALATING_EDITS = ("identity", "certificate", "identity_provider_group")
"""The types on which `can_edit` on one entity is enough for that."""
_ONLY_VIEW = frozenset({"can_view"})
_INSTANCE_CONFIG_TYPES = ("instance", "profile")


class Grantee(NamedTuple):
    """Identities of one kind with the same groups or projects, which can log in; or the people of an IdP group."""

    labels: list[str]
    kind: IdentityKind | None
    """None for anything but identities."""
    held: Held
    """The relations that their tuples give them, by ref."""


class Site:
    """What the rules examine: a server's identities, groups and projects, and what each holds.

    Rules take these from here and not from the state, since the risks of a change concern only some of them.
    `expiring` is how soon a certificate must end to be reported.
    """

    def __init__(self, context: Context, expiring: timedelta) -> None:
        self.context = context
        self.state = context.state
        self.model = context.model
        self.expiring = expiring
        self._grants: dict[str, list[Granted]] = {}

    # Who and what is examined.

    @cached_property
    def identities(self) -> list[Identity]:
        """The identities and certificates to examine."""
        return list(self.state.identities.values())

    @cached_property
    def groups(self) -> list[Group]:
        """The groups to examine."""
        return list(self.state.groups.values())

    @cached_property
    def idp_groups(self) -> list[IdpGroup]:
        """The IdP groups to examine."""
        return list(self.state.idp_groups.values())

    @property
    def projects(self) -> list[Entity]:
        """The projects that the audit rules look at."""
        return self.state.inventory["project"].entities

    @cached_property
    def actors(self) -> list[Actor]:
        """An actor for each of the identities and IdP groups."""
        holders: list[Identity | IdpGroup] = [*self.identities, *self.idp_groups]
        return [self.context.actor_of(self.context.subjects.of(holder)) for holder in holders]

    def can_log_in(self, actor: Actor) -> bool:
        """Return whether the actor counts as able to log in. One that only may be refused does."""
        return not actor.login_refusal

    @cached_property
    def holders(self) -> list[Grantee]:
        """The identities and IdP groups that can log in, with those that hold the same taken together."""
        grantees: dict[object, Grantee] = {}
        for actor in self.actors:
            principal = actor.principal
            if principal is None or not self.can_log_in(actor):
                continue
            identity = self.state.identities.get(principal.user)
            key = (identity.kind, identity.groups, identity.projects, principal.memberships) if identity else principal
            if key not in grantees:
                kind = identity.kind if identity else None
                grantees[key] = Grantee([], kind, self.context.embedded.held(principal))
            grantees[key].labels.append(actor.subject.label)
        return list(grantees.values())

    @property
    def people(self) -> list[Grantee]:
        """The holders without the IdP groups, which have a rule of their own."""
        return [grantee for grantee in self.holders if grantee.kind]

    @cached_property
    def tenants(self) -> list[Grantee]:
        """The holders that are not administrators, and cannot make themselves one."""
        return [
            grantee
            for grantee in self.holders
            if not self.is_admin(grantee.held) and not self.escalation_right(grantee.held)
        ]

    # What they hold.

    def grants_of(self, group: Group) -> list[Granted]:
        """Return the group's grants on existing entities of known types, from a cache."""
        ref = group.entity.ref
        if ref not in self._grants:
            self._grants[ref] = grants_of(self.state, group)
        return self._grants[ref]

    def held_by(self, group: Group) -> Held:
        """Return the relations that membership of this group alone gives, by ref."""
        return self.context.embedded.held(Principal(members_of(group.entity.ref)))

    def gives(self, held: Held, on: Entity, type: str, entitlement: str) -> bool:
        """Return whether the held relations give the entitlement on this entity, or on all of that type below it."""
        if entitlement not in self.model.types.get(type, ()):
            return False
        sources = self.model.sources(type, entitlement)
        level: Entity | None = on
        while level is not None:
            if level.ref in held and not held[level.ref].isdisjoint(sources.get(level.type, ())):
                return True
            level = level.parent
        return False

    def is_admin(self, held: Held) -> bool:
        """Return whether the held relations give `admin` on the server."""
        return self.gives(held, SERVER, "server", "admin")

    def escalation_right(self, held: Held) -> str:
        """Return, in words, a held right with which its holder can give itself any other, or "" if there is none."""
        if SERVER.ref in held:
            for right in _ESCALATING_SERVER_RIGHTS:
                if self.gives(held, SERVER, "server", right):
                    return f"server {right}"
        for ref, relations in held.items():
            if "can_edit" not in relations:
                continue
            is_own_group = type_of(ref) == "group" and "member" in relations
            if (is_own_group or type_of(ref) in _ESCALATING_EDITS) and (entity := self.state.inventory.get(ref)):
                return f"can_edit on {entity}"
        return ""

    def projects_of(self, held: Held) -> Iterator[Entity]:
        """Return the projects on which, or above which, the held relations give more than a view."""
        if not self._server_relations_acting_in_projects.isdisjoint(held.get(SERVER.ref, ())):
            return iter(self.state.inventory["project"])
        # Most tenants only view their projects, which sets off no rule.
        refs = (ref for ref, relations in held.items() if ref.startswith("project:") and relations != _ONLY_VIEW)
        return filter(None, map(self.state.inventory.get, refs))

    @cached_property
    def _server_relations_acting_in_projects(self) -> set[str]:
        """The relations on the server that give more than views in every project."""
        relations = set()
        for relation in self.model.types["server"]:
            for type, name in self.model.implied("server", relation):
                is_action = name.startswith("can_") and not name.startswith("can_view")
                if is_action and (type == "project" or type in IN_PROJECT):
                    relations.add(relation)
        return relations

    @cached_property
    def instance_editors(self) -> dict[str, list[str]]:
        """By project, the labels of the tenants who can decide the configuration of an instance there."""
        editors: dict[str, list[str]] = {}
        for tenant in self.tenants:
            for project in self._projects_with_edited_instances(tenant):
                editors.setdefault(project, []).extend(tenant.labels)
        return dict(sorted(editors.items()))

    def _projects_with_edited_instances(self, tenant: Grantee) -> set[str]:
        """Return the names of the projects in which the tenant can create or edit an instance, or edit a profile."""
        projects = set()
        for ref, relations in tenant.held.items():
            is_edited = "can_edit" in relations and type_of(ref) in _INSTANCE_CONFIG_TYPES
            if is_edited and (entity := self.state.inventory.get(ref)):
                projects.add(entity.project)
        for project in self.projects_of(tenant.held):
            if self._edits_instances(tenant.held, project):
                projects.add(project.name)
        # A certificate, unlike a group, edits `default`'s profiles through a project that borrows them.
        is_certificate = tenant.kind is not None and tenant.kind.power is RightsSource.PROJECTS
        if is_certificate and any(self.state.borrows(name, "profile") for name in projects):
            projects.add("default")
        return projects

    def _edits_instances(self, held: Held, project: Entity) -> bool:
        """Return whether a project-wide right lets its holder create or edit instances there, or edit its profiles."""
        return (
            self.gives(held, project, "project", "can_create_instances")
            or self.gives(held, project, "instance", "can_edit")
            or (self.gives(held, project, "profile", "can_edit") and not self.state.borrows(project.name, "profile"))
        )

    # Settings.

    def settings(self, project: str) -> Settings:
        """Return the project's settings, which are empty if lxauth cannot see them."""
        return self.state.settings(project) or {}

    def server_setting(self, key: str) -> str:
        """Return the value of a server setting, or "" if it is unset or lxauth cannot see it."""
        return (self.state.server.settings or {}).get(key, "")

    def is_restricted(self, project: str) -> bool | None:
        """Return whether the project has `restricted=true`, or None if lxauth cannot see its settings.

        With None the audit skips the rule, and a risk assumes the worse.
        """
        settings = self.state.settings(project)
        return None if settings is None else is_true(settings.get("restricted"))

    def project_ref(self, name: str) -> str:
        """Return the ref of the project with this name, or the name itself if no such project is known."""
        project = self.state.project(name)
        return project.ref if project else name

    # Commands that mend a finding.

    def command(self, change: Change) -> str:
        """Return the command that makes this change on the audited server."""
        return command_for(change, self.state, self.context.remote)

    def lxauth(self, *words: str) -> str:
        """Return an `lxauth` command with these words, for the audited server."""
        return lxauth_command(words, self.context.remote)

    def lxc(self, command: str, name: str, *arguments: str) -> str:
        """Return an `lxc` command for the audited server. `name` is the argument that takes a remote, or is empty."""
        words = ["lxc", *command.split()]
        name = on_remote(self.context.remote, name)
        if name.startswith("-"):
            words.append("--")
        if name:
            words.append(name)
        return shell_words([*words, *arguments])
