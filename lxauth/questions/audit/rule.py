"""What a rule is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

from lxauth.questions.audit.site import Site

Facts = Literal["identities", "server settings", "project settings", "entities"]


class Hit(NamedTuple):
    subjects: Sequence[str]
    text: str
    """What is so. The subjects' names go before it."""
    command: str = ""
    """The command that mends it, if there is one. Otherwise the advice stands."""
    place: str = ""
    """The project or group concerned, which `--ignore` can name too."""
    advice: str = ""
    """Replaces the rule's advice."""
    causes: tuple[str, ...] = ("",)
    """Keys that outlast a rename. A change adds a finding where a subject has a cause that it did not have."""


Test = Callable[[Site], Iterable[Hit]]


class Rule(NamedTuple):
    id: str
    severity: str
    condition: str
    why: str
    advice: str
    needs: tuple[Facts, ...]
    joins: bool
    """Whether hits that differ only in their subjects become one finding."""
    test: Test


def rule(
    severity: str, why: str, advice: str, needs: tuple[Facts, ...] = ("identities",), joins: bool = False
) -> Callable[[Test], Rule]:
    """Makes a rule of a function, whose name is the ID and whose docstring is the condition. The audit finds it."""

    def build(test: Test) -> Rule:
        condition = " ".join((test.__doc__ or "").split())
        return Rule(test.__name__.replace("_", "-"), severity, condition, why, advice, needs, joins, test)

    return build
