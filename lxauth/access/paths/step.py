"""What a step of a path is made of, and the decorator that adds one to the table."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from msgspec import Struct

from lxauth.access.paths.rights import Rights
from lxauth.simulation.requirements import Requirement
from lxauth.state.entity import Entity
from lxauth.text.notes import StrEnum

if TYPE_CHECKING:
    from lxauth.simulation.api.request import Request


class Gets(StrEnum):
    """What a step gives on an entity. A path ends in one of the first four, and the others only lead there."""

    ADMINISTRATOR = "administrator"
    HOST = "host"
    ENTER = "enter"
    READ = "read"
    VIEW = "view"
    EDIT = "edit"
    CREATE = "create"


Goal = tuple[Gets, Entity]


class Way(Struct, frozen=True):
    """One way to take a step on an entity, with all that it needs."""

    text: str
    """A sentence. `{it}` stands for the entity, and `{other}` and `{detail}` for those fields. Empty to say nothing."""
    other: Entity | None = None
    detail: str = ""
    first: Goal | None = None
    """What the subject must get before the step."""
    rights: tuple[Requirement, ...] = ()
    request: Request | None = None
    """The request that takes the step. The route table says what it requires, and what refuses it."""
    sets_config: bool = False
    """Whether the subject can give the request any config and devices, and so keep within a project's restrictions."""
    then: Goal | None = None
    """What the subject must get after the step, such as the data of a copy."""
    doubt: str = ""
    """What it depends on that lxauth cannot see. Empty if it is certain."""
    opened_by: Entity | None = None
    """The project or instance whose settings open the host to it."""


Ways = Callable[[Rights, Entity], Iterable[Way]]


class Step(Struct, frozen=True):
    """One row of the table: a feature of LXD that gives something on an entity."""

    rule: str
    gives: Gets
    types: tuple[str, ...]
    """The types of entity on which it gives that."""
    ways: Ways
    """Yields the ways in which a subject might take it on an entity, the likeliest first."""
    right: str
    """The entitlement on the entity without which there is no way. Empty if there is no such one."""
    means: str
    """How a path that ends in this step gets there, in a few words, such as `from a copy`."""
    is_outright: bool
    """Whether this is what the right is for, so that holding it is no surprise."""


STEPS: dict[tuple[Gets, str], list[Step]] = {}
"""The steps that give each thing on each type of entity. Of two that are equally good, the earlier is shown."""


def step(
    rule: str, gives: Gets, types: tuple[str, ...], right: str = "", means: str = "", is_outright: bool = False
) -> Callable[[Ways], Step]:
    """Return a decorator that adds a step to the table, with the decorated function as its `ways`."""

    def add(ways: Ways) -> Step:
        """Add the step under each of its types, and return it."""
        row = Step(rule, gives, types, ways, right, means, is_outright)
        for type in types:
            STEPS.setdefault((gives, type), []).append(row)
        return row

    return add
