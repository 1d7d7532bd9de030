"""From a command or a request to one action: all that LXD demands of each request, together."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain

from lxauth.actions.action import Action
from lxauth.model.model import Model
from lxauth.simulation.api.demands import demands_of
from lxauth.simulation.api.request import Request
from lxauth.simulation.lxc.transcript import Transcript
from lxauth.simulation.requirements import Demands, Obstacle, Requirement
from lxauth.state.entity import SERVER
from lxauth.state.target import Target
from lxauth.text.notes import Note, as_notes
from lxauth.words.names import Names


def action_of_request(names: Names, request: Request, text: str) -> Action:
    return _combined(names, [demands_of(names, request)], 0, f"{request.method} {request.path}")._replace(command=text)


def action_of_transcript(
    names: Names, transcript: Transcript, text: str, of_events: dict[object, Demands] | None = None
) -> Action:
    """`of_events` keeps the demands of each project's event stream, which most commands of a script listen to."""
    name = transcript.task or (f"lxc {transcript.command}" if transcript.command else text)
    if transcript.requests:
        demands = [_remembered_demands(names, request, of_events) for request in transcript.requests]
        action = _combined(names, demands, transcript.main % len(transcript.requests), name)
    else:
        action = Action(Target(SERVER), name, is_compound=True, reaches_server=False)
    notes = as_notes([transcript.hint, *transcript.notes, *action.notes])
    musts = [one.unless for one in transcript.obstacles if one.certain and one.unless]
    obstacles = (*transcript.obstacles, *(one for one in action.obstacles if not _is_moot(names.model, one, musts)))
    return action._replace(doubt=transcript.doubt, obstacles=obstacles, notes=notes, command=text)


def _remembered_demands(names: Names, request: Request, of_events: dict[object, Demands] | None) -> Demands:
    if of_events is None or request.path != "/1.0/events":
        return _demands(names, request)
    key = (request.method, request.only_if, request.symptom, *request.query.items())
    if key not in of_events:
        of_events[key] = _demands(names, request)
    return of_events[key]


def _demands(names: Names, request: Request) -> Demands:
    """What is demanded of a request that may not be sent may not be demanded."""
    demands, condition = demands_of(names, request), request.only_if
    if not condition:
        return demands
    requirements = (
        one._replace(symptom=Note(f"{one.symptom}, if {condition}", one.symptom.kind), unconfirmed=True)
        for one in demands.requirements
    )
    obstacles = (one._replace(text=f"{one.text}, if {condition}", certain=False) for one in demands.obstacles)
    return demands._replace(requirements=tuple(requirements), obstacles=tuple(obstacles))


def _combined(names: Names, demands: Sequence[Demands], main: int, name: str) -> Action:
    requirements = fewest(names.model, (one for part in demands for one in part.requirements))
    obstacles = {(one.text, one.unless): one for part in demands for one in part.obstacles}.values()
    return Action(
        demands[main].target,
        name,
        requirements,
        is_compound=True,
        obstacles=tuple(one for one in obstacles if not _is_moot(names.model, one, requirements)),
        listings=tuple(dict.fromkeys(part.listing for part in demands if part.listing)),
        notes=tuple(note for part in demands for note in part.notes),
    )


def _is_moot(model: Model, obstacle: Obstacle, requirements: Iterable[Requirement]) -> bool:
    """Whoever meets the requirements is exempt from this doubt."""
    need = obstacle.unless
    if need is None or obstacle.certain:
        return False
    return any(one.target.entity == need.target.entity and _covers(model, one, need) for one in requirements)


def _covers(model: Model, one: Requirement, other: Requirement) -> bool:
    """Both are on the same entity."""
    type = one.target.entity.type
    return (
        (type, other.entitlement) in model.implied(type, one.entitlement)
        and (other.unconfirmed or not one.unconfirmed)
        and (other.target.in_list or not one.target.in_list)
        and (other.target.unnamed or (one.target.through == other.target.through and not one.target.unnamed))
    )


def fewest(model: Model, requirements: Iterable[Requirement]) -> tuple[Requirement, ...]:
    """Without those that another on the same entity covers, as `can_edit` does `can_view`. Project views come first."""
    by_entity: dict[tuple[str, str], list[Requirement]] = {}
    for new in requirements:
        # All stand-ins of a type share a ref, and those in one project need the same grants.
        kept = by_entity.setdefault((new.target.entity.ref, new.target.entity.project), [])
        if not kept:
            kept.append(new)
        elif not any(_covers(model, one, new) for one in kept):
            kept[:] = [*(one for one in kept if not _covers(model, new, one)), new]
    return tuple(sorted(chain.from_iterable(by_entity.values()), key=lambda one: not one.is_project_view))
