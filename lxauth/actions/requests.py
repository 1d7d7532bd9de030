"""Turns a request, or the requests of an `lxc` command, into one action with all that LXD requires of them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain

from lxauth.actions.action import Action
from lxauth.model.model import Model
from lxauth.simulation.api.handler import requirements_of_request
from lxauth.simulation.api.request import Request
from lxauth.simulation.lxc.simulate import SimulatedCommand
from lxauth.simulation.requirements import Obstacle, RequestRequirements, Requirement
from lxauth.state.entity import SERVER
from lxauth.state.target import Target
from lxauth.text.notes import Note, as_notes
from lxauth.words.names import Names


def action_of_request(names: Names, request: Request, text: str) -> Action:
    """Return the action of one API request. `text` is the request as it is shown."""
    action = _combined(names, [requirements_of_request(names, request)], 0, f"{request.method} {request.path}")
    return action._replace(command=text)


def action_of_command(
    names: Names, simulated: SimulatedCommand, text: str, event_cache: dict[object, RequestRequirements] | None = None
) -> Action:
    """Return the action of an `lxc` command, from the requests that it sends. `text` is the command as it is shown.

    `event_cache` keeps what each project's event stream requires, since most commands of a script listen to one.
    """
    name = text
    if simulated.task:
        name = simulated.task
    elif simulated.command:
        name = f"lxc {simulated.command}"
    if simulated.requests:
        per_request = [_cached_requirements(names, request, event_cache) for request in simulated.requests]
        action = _combined(names, per_request, simulated.main % len(simulated.requests), name)
    else:
        action = Action(Target(SERVER), name, is_compound=True, reaches_server=False)
    notes = as_notes([simulated.hint, *simulated.notes, *action.notes])
    # Whoever gets past a certain obstacle has its exemption.
    exemptions = [obstacle.unless for obstacle in simulated.obstacles if obstacle.certain and obstacle.unless]
    remaining = (obstacle for obstacle in action.obstacles if not _is_moot(names.model, obstacle, exemptions))
    obstacles = (*simulated.obstacles, *remaining)
    return action._replace(doubt=simulated.doubt, obstacles=obstacles, notes=notes, command=text)


def _cached_requirements(
    names: Names, request: Request, event_cache: dict[object, RequestRequirements] | None
) -> RequestRequirements:
    """Return what LXD requires of the request. That of an event stream is worked out once, and kept in the cache."""
    if event_cache is None or request.path != "/1.0/events":
        return _conditional_requirements(names, request)
    key = (request.method, request.only_if, request.symptom, *request.query.items())
    if key not in event_cache:
        event_cache[key] = _conditional_requirements(names, request)
    return event_cache[key]


def _conditional_requirements(names: Names, request: Request) -> RequestRequirements:
    """Return what LXD requires of the request, all marked as uncertain if the request is not always sent."""
    required, condition = requirements_of_request(names, request), request.only_if
    if not condition:
        return required
    requirements = []
    for requirement in required.requirements:
        symptom = Note(f"{requirement.symptom}, if {condition}", requirement.symptom.kind)
        requirements.append(requirement._replace(symptom=symptom, unconfirmed=True))
    obstacles = tuple(
        obstacle._replace(text=f"{obstacle.text}, if {condition}", certain=False) for obstacle in required.obstacles
    )
    return required._replace(requirements=tuple(requirements), obstacles=obstacles)


def _combined(names: Names, per_request: Sequence[RequestRequirements], main: int, name: str) -> Action:
    """Join what several requests require into one action, whose target is that of the request at index `main`."""
    requirements = without_implied(names.model, chain.from_iterable(required.requirements for required in per_request))
    obstacles = distinct_obstacles(chain.from_iterable(required.obstacles for required in per_request))
    return Action(
        per_request[main].target,
        name,
        requirements,
        is_compound=True,
        obstacles=tuple(obstacle for obstacle in obstacles if not _is_moot(names.model, obstacle, requirements)),
        listings=tuple(dict.fromkeys(required.listing for required in per_request if required.listing)),
        notes=tuple(note for required in per_request for note in required.notes),
    )


def distinct_obstacles(obstacles: Iterable[Obstacle]) -> tuple[Obstacle, ...]:
    """Return one obstacle for each text and exemption, in the order in which those first come."""
    return tuple({(obstacle.text, obstacle.unless): obstacle for obstacle in obstacles}.values())


def _is_moot(model: Model, obstacle: Obstacle, requirements: Iterable[Requirement]) -> bool:
    """Return whether the obstacle is uncertain, and whoever meets the requirements is exempt from it anyway."""
    exemption = obstacle.unless
    if exemption is None or obstacle.certain:
        return False
    return any(
        requirement.target.entity == exemption.target.entity and _covers(model, requirement, exemption)
        for requirement in requirements
    )


def _covers(model: Model, stronger: Requirement, weaker: Requirement) -> bool:
    """Return whether meeting the stronger requirement always meets the weaker one. Both are on the same entity."""
    type = stronger.target.entity.type
    return (
        (type, weaker.entitlement) in model.implied(type, stronger.entitlement)
        and (weaker.unconfirmed or not stronger.unconfirmed)
        and (weaker.target.in_list or not stronger.target.in_list)
        and (
            weaker.target.unnamed or (stronger.target.through == weaker.target.through and not stronger.target.unnamed)
        )
    )


def without_implied(model: Model, requirements: Iterable[Requirement]) -> tuple[Requirement, ...]:
    """Return the requirements without those that another on the same entity covers, as `can_edit` does `can_view`.

    Views of projects come first.
    """
    by_entity: dict[tuple[str, str], list[Requirement]] = {}
    for requirement in requirements:
        # All wildcards of a type share a ref, and those in one project need the same grants.
        kept = by_entity.setdefault((requirement.target.entity.ref, requirement.target.entity.project), [])
        if not kept:
            kept.append(requirement)
        elif not any(_covers(model, earlier, requirement) for earlier in kept):
            kept[:] = [earlier for earlier in kept if not _covers(model, requirement, earlier)]
            kept.append(requirement)
    remaining = chain.from_iterable(by_entity.values())
    return tuple(sorted(remaining, key=lambda requirement: not requirement.is_project_view))
