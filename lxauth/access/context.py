"""The context that every question is put to: one state at one time, with its model, engine and names."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from lxauth.access.actor import FAR_FUTURE, Actor, build_actor, effective_groups, with_token_claim
from lxauth.access.authorizer import Authorizer
from lxauth.access.routes import Route, RouteFinder
from lxauth.actions.action import Action
from lxauth.actions.pasted import Pasted
from lxauth.actions.question import FORM, ParsedQuestion, action_asked
from lxauth.engine.embedded import EmbeddedEngine
from lxauth.engine.interface import Engine, Principal
from lxauth.errors import UnknownName, UsageError
from lxauth.model.model import Model
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.requirements import Requirement
from lxauth.state.entity import Entity
from lxauth.state.principals import Group
from lxauth.state.state import State
from lxauth.words.names import Names
from lxauth.words.phrase import Phrase
from lxauth.words.subjects import Subject, claimed_idp_groups


class Question(NamedTuple):
    """A question with its words resolved: may this actor perform this action?"""

    actor: Actor
    action: Action


class Context:
    """One state at one time, with the authorizer, the names and the actors that questions about it need.

    `like` is a context for a similar state, whose embedded engine this one's can reuse work from.
    """

    def __init__(
        self,
        state: State,
        model: Model,
        now: datetime,
        project: str = "default",
        engine: Engine | None = None,
        remote: str = "",
        lxc_config: Callable[[], LxcConfig] = LxcConfig,
        like: Context | None = None,
    ) -> None:
        self.state = state
        self.model = model
        self.now = now
        self._remote = remote
        self.lxc_config = lxc_config
        self.embedded: EmbeddedEngine = EmbeddedEngine(state, model, like.embedded if like else None)
        """The in-memory engine. It also serves states that no OpenFGA store has, such as a preview's."""
        self.authorizer = Authorizer(state, model, engine or self.embedded)
        self.names = Names(state, model, project, self._caller_can_view)
        self.subjects = self.names.subjects
        self._actors: dict[Subject | tuple[str, str | None], Actor] = {}
        self._actors_valid_until = FAR_FUTURE

    def of(self, state: State) -> Context:
        """Return a context like this one for another state, on the embedded engine."""
        project = self.names.default_project
        return Context(state, self.model, self.now, project, None, self._remote, self.lxc_config, like=self)

    def advance_to(self, now: datetime) -> None:
        """Set the context's time, and forget the cached actors if a credential may have started or expired since."""
        if not self.now <= now < self._actors_valid_until:
            self._actors = {}
            self._actors_valid_until = FAR_FUTURE
        self.now = now

    @cached_property
    def remote(self) -> str:
        """The remote that suggested commands must name. Empty for the default one."""
        if self._remote or not self.state.is_final:
            return self._remote
        return self.lxc_config().remote_for_snapshot(self.state.server.fingerprint)

    @cached_property
    def route_finder(self) -> RouteFinder:
        """The finder of routes and holders on this context's engine, with its cache."""
        return RouteFinder(self.authorizer.engine, self.state.inventory)

    def actor(self, word: str, idp_groups: str | None = None, token: str | None = None) -> Actor:
        """Return the actor that the word names, with the values of a question's `idp_groups=` and `token=`."""
        if (word, idp_groups) not in self._actors:
            subject = self.subjects.resolve(word)._replace(idp_groups=claimed_idp_groups(idp_groups))
            actor = self.actor_of(subject)
            notes = (*self.subjects.short_name_notes(word, subject), *actor.notes)
            self._actors[word, idp_groups] = actor._replace(notes=notes)
        actor = self._actors[word, idp_groups]
        return with_token_claim(self.state, actor) if token else actor

    def actor_of(self, subject: Subject) -> Actor:
        """Return the actor for a subject that is already resolved."""
        if subject not in self._actors:
            actor = build_actor(subject, self.state, self.now)
            self._actors[subject] = actor
            self._actors_valid_until = min(self._actors_valid_until, actor.valid_until)
        return self._actors[subject]

    def everyone(self) -> list[Actor]:
        """Return an actor for each identity, certificate and IdP group."""
        return list(map(self.actor_of, self.subjects))

    def question(self, asked: ParsedQuestion) -> Question:
        """Resolve the words of a parsed question to an actor and an action."""
        try:
            actor = self.actor(asked.subject, asked.idp_groups, asked.token)
        except UnknownName:
            if "=" in asked.subject and isinstance(asked.about, Pasted):  # It sets a variable, perhaps to a secret.
                raise UsageError("the subject is missing", FORM) from None
            raise
        return Question(actor, self.action(asked.about))

    def action(self, about: Phrase | Pasted, is_write: bool = False) -> Action:
        """Resolve a phrase, or a pasted command or request, to an action. For a write, names must be exact."""
        names = self.names.exact if is_write else self.names
        action = action_asked(names, about, self.lxc_config)
        return action._replace(pasted=about) if isinstance(about, Pasted) else action

    def routes(self, actor: Actor, principal: Principal | None, requirement: Requirement) -> tuple[Route, ...]:
        """Return the routes by which the principal meets the requirement, one for each tuple and chain of groups."""
        if principal is None:
            return ()
        goals = self.authorizer.goals(actor.power, requirement.target, requirement.entitlement)
        routes = [route for goal in goals for route in self.route_finder.routes(principal, *goal)]
        # Of the routes with one key, the first is kept, at the position of the last.
        by_key = {route.key: route for route in reversed(routes)}
        return tuple(reversed(by_key.values()))

    def groups_of(self, actor: Actor) -> list[Group]:
        """Return the groups that the actor is known to be in, directly or through IdP groups."""
        held = self.embedded.held(actor.principal) if actor.principal else {}
        return [self.state.groups[ref] for ref in held if ref in self.state.groups and "member" in held[ref]]

    def raw_grants_of(self, actor: Actor) -> list[tuple[Entity, str]]:
        """Return the grants of the actor's groups on types that lxauth does not know, if it can log in."""
        if actor.login_refusal or not self.state.has_raw_grants:
            return []
        return [grant for ref in effective_groups(self.state, actor) for grant in self.state.groups[ref].raw_grants]

    def _caller_can_view(self, entity: Entity) -> bool:
        """Return whether the tuples let lxauth's own login view the entity."""
        principal = self.actor("me").principal
        return principal is not None and self.embedded.check(principal, "can_view", entity)
