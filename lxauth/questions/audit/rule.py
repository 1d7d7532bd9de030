"""An audit rule, its hits, and the decorator that declares one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

from lxauth.questions.audit.site import Site

Facts = Literal["identities", "server settings", "project settings", "entities", "configs", "trust tokens"]
"""What a rule may need to see in full before it can run."""


class Hit(NamedTuple):
    """One case in which a rule's condition holds. It becomes a finding unless it is ignored."""

    subjects: Sequence[str]
    text: str
    """What is wrong. The subjects' names go before it."""
    command: str = ""
    """The command that mends it, if there is one. Otherwise the advice stands."""
    place: str = ""
    """The project or group concerned, which `--ignore` can name too."""
    advice: str = ""
    """The advice to give in place of the rule's."""
    causes: tuple[str, ...] = ("",)
    """Keys that outlast a rename. A change adds a finding where a subject has a cause that it did not have."""
    project: str | None = None
    """The project that an acceptance must name, or "" for none. By default it is that of the place or the subject."""
    file: str = ""
    line: int = 0
    """With `file`, the place in a policy that it is about."""

    @property
    def scope(self) -> str:
        """The name of the project that it is about. Empty if it is about the server, a group or a credential."""
        if self.project is not None:
            return self.project
        names = (self.place, *self.subjects[:1])
        return next((name.removeprefix("project/") for name in names if name.startswith("project/")), "")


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
