"""An audit rule, its hits, and the decorator that declares one."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from lxauth.questions.audit.hit import Hit
from lxauth.questions.audit.site import Site

Facts = Literal["identities", "server settings", "project settings", "entities", "configs", "trust tokens"]
"""What a rule may need to see in full before it can run."""


Test = Callable[[Site], Iterable[Hit]]


class Rule(NamedTuple):
    """An audit rule: the test, and the words for its findings and for the manual."""

    id: str
    severity: str
    condition: str
    """When the rule reports, as the manual words it."""
    why: str
    """Why that matters."""
    advice: str
    needs: tuple[Facts, ...]
    """What lxauth must see in full. Otherwise the rule is reported as not checked."""
    joins: bool
    """Whether hits that differ only in their subjects become one finding."""
    test: Test


def rule(
    severity: str, why: str, advice: str, needs: tuple[Facts, ...] = ("identities",), joins: bool = False, id: str = ""
) -> Callable[[Test], Rule]:
    """Return a decorator that makes a function an audit rule, with its name as the ID and its docstring as condition.

    The audit finds the rule in its module, so it need not be listed anywhere. A rule with two severities is two
    functions with one `id`.
    """

    def build(test: Test) -> Rule:
        """Return the rule for a test function, named after it and described by its docstring."""
        condition = " ".join((test.__doc__ or "").split())
        return Rule(id or test.__name__.replace("_", "-"), severity, condition, why, advice, needs, joins, test)

    return build
