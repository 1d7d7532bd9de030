"""The server as the audit's rules see it: the facts and helpers that several of them share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.groups import Granted, grants_of
from lxauth.access.paths.estate import Estate
from lxauth.access.paths.host import closing_settings
from lxauth.access.paths.rights import gives
from lxauth.access.paths.search import Search
from lxauth.access.paths.steps import configured_projects
from lxauth.actions.commands import command_for, lxauth_command, lxc_command
from lxauth.engine.embedded import Held
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.questions.audit.hit import Hit
from lxauth.state.changes import Change
from lxauth.state.entity import SERVER, Entity
from lxauth.state.principals import Group, Identity, IdentityKind, IdpGroup
from lxauth.state.server import is_true
from lxauth.state.state import Settings

_ONLY_VIEW = frozenset({"can_view"})


class Grantee(NamedTuple):
    """Identities of one kind with the same groups or projects, which can log in; or the people of an IdP group."""

    labels: list[str]
    kind: IdentityKind | None
    """None for anything but identities."""
    search: Search
    """Finds which instances and volumes these subjects can get to, and whether they can get to the server."""

    @property
    def held(self) -> Held:
        """The relations that their tuples give them, by ref."""
        return self.search.rights.held


class CrossedBoundaries(NamedTuple):
    """What the check of a policy's boundaries found, for the rule `boundary`."""

    hits: Sequence[Hit]
    gaps: Sequence[str]
    """What kept a boundary from being checked in full. With any, the rule `boundary` counts as not checked."""


class Site:
    """What the rules examine: a server's identities, groups and projects, and what each holds.

    Rules take these from here and not from the state, since the risks of a change concern only some of them.
    `expiring` is how soon a certificate must end to be reported. `boundaries` is None unless a policy has some.
    """

    looks_for_breaches = True
    """Whether a fix that restricts a project names what LXD would refuse that for."""

    def __init__(self, context: Context, expiring: timedelta, boundaries: CrossedBoundaries | None = None) -> None:
        self.context = context
        self.state = context.state
        self.model = context.model
        self.expiring = expiring
        self.boundaries = boundaries
        self.estate = Estate(context)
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
                grantees[key] = Grantee([], kind, Search.of(self.estate, actor))
            grantees[key].labels.append(actor.subject.label)
        return list(grantees.values())

    @property
    def people(self) -> list[Grantee]:
        """The holders without the IdP groups, which have a rule of their own."""
        return [grantee for grantee in self.holders if grantee.kind]

    @cached_property
    def tenants(self) -> list[Grantee]:
        """The holders that are not administrators, and cannot make themselves one."""
        non_administrators = (grantee for grantee in self.holders if not self.is_admin(grantee.held))
        return [grantee for grantee in non_administrators if not grantee.search.granting_right]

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

    def search_of(self, group: Group) -> Search:
        """Return the search for the paths that membership of this group alone gives."""
        return Search.of(self.estate, self.context.actor_of(self.context.subjects.of(group)))

    def gives(self, held: Held, on: Entity, type: str, entitlement: str) -> bool:
        """Return whether the held relations give the entitlement on this entity, or on all of that type below it."""
        return gives(self.model, held, on, type, entitlement)

    def is_admin(self, held: Held) -> bool:
        """Return whether the held relations give `admin` on the server."""
        return self.gives(held, SERVER, "server", "admin")

    def projects_of(self, held: Held) -> Iterator[Entity]:
        """Return the projects on which, or above which, the held relations give more than a view."""
        if any(self.model.acts_in_projects("server", relation) for relation in held.get(SERVER.ref, ())):
            return iter(self.state.inventory["project"])
        # Most tenants only view their projects, which sets off no rule.
        refs = (ref for ref, relations in held.items() if ref.startswith("project:") and relations != _ONLY_VIEW)
        return filter(None, map(self.state.inventory.get, refs))

    @cached_property
    def instance_editors(self) -> dict[str, list[str]]:
        """By project, the labels of the tenants who can decide the configuration of an instance there."""
        editors: dict[str, list[str]] = {}
        for tenant in self.tenants:
            for project in configured_projects(tenant.search.rights):
                editors.setdefault(project, []).extend(tenant.labels)
        return dict(sorted(editors.items()))

    def is_opened_to(self, tenant: Grantee, project: str) -> bool:
        """Return whether the tenant decides instances' configs in a project that lets those reach the host."""
        is_editor = project in configured_projects(tenant.search.rights)
        return is_editor and bool(closing_settings(self.state, self.settings(project)))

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
        return lxc_command(command, name, arguments, self.context.remote)
