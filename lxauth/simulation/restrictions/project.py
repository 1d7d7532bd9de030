"""One project's settings, and what they are found to hold against one request."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lxauth.simulation.requirements import Obstacle, Requirement, Setting, unread_fix
from lxauth.simulation.restrictions.table import RESTRICTIONS
from lxauth.state.features import Feature
from lxauth.state.server import is_true
from lxauth.state.state import Settings, State
from lxauth.words.placeholders import PLACEHOLDER, readable

_UNREADABLE = "LXD does not show lxauth the project's settings"
_OLD_SNAPSHOT = "this snapshot is from before lxauth stored limits, so take a new snapshot"


class Refusal(NamedTuple):
    key: str
    what: str
    """What is refused, such as `snapshots`."""
    needed: str | None = None
    """A level, a list's new entry, or a limit. None where lxauth can name none."""
    opens_host: bool = False
    unless: Requirement | None = None
    advice: str = ""


def entries(value: str) -> list[str]:
    return [entry.strip() for entry in value.split(",") if entry.strip()]


class Project:
    """Asking for a setting that is not in sight records a doubt. So ask only once the request shows that it matters."""

    def __init__(self, state: State, name: str, features: frozenset[Feature]) -> None:
        self.state = state
        self.name = name
        self._features = features
        self._refusals: list[Refusal] = []
        self._doubts: list[tuple[str, str]] = []
        self._suspects: list[tuple[str, str]] = []
        self._others: list[Obstacle] = []

    @property
    def settings(self) -> Settings | None:
        return self.state.settings(self.name)

    @property
    def is_refusing(self) -> bool:
        return bool(self._refusals)

    def has(self, feature: Feature | None) -> bool:
        """Return whether the build of LXD that is being judged has the feature. None stands for what all have."""
        return feature is None or feature in self._features

    def restriction(self, key: str) -> str | None:
        """Its value or default. None if the project is not restricted, or not known to be."""
        if self.settings is None:
            self.doubt(key, _UNREADABLE)
            return None
        return self._value(key) if is_true(self.settings.get("restricted")) else None

    def is_below(self, key: str, level: str = "allow") -> bool:
        value, levels = self.restriction(key), RESTRICTIONS[key].levels
        return value is not None and value not in levels[levels.index(level) :]

    def limits(self, name: str) -> dict[str, str]:
        """The limit of this name, if it is set. A final `*` stands for any ending."""
        if self.settings is None or not self.state.has_limits:
            self.doubt(name, _UNREADABLE if self.settings is None else _OLD_SNAPSHOT)
        return {key: value for key, value in (self.settings or {}).items() if matches(name, key)}

    def require(self, key: str, what: str, level: str = "allow", unless: Requirement | None = None) -> None:
        if self.is_below(key, level):
            self.refuse(Refusal(key, what, level, level == "allow" and RESTRICTIONS[key].opens_host, unless))

    def require_entry(self, key: str, what: str, entry: str) -> None:
        value = self.restriction(key)
        if value is None or entry in entries(value) or (not value and RESTRICTIONS[key].empty_is_all):
            return
        if value and PLACEHOLDER in entry:
            self.doubt(key, "it depends on the name")
        else:
            self.refuse(Refusal(key, what, entry))

    def refuse(self, refusal: Refusal) -> None:
        self._refusals.append(refusal)

    def obstruct(self, obstacle: Obstacle) -> None:
        """Record an obstacle that no change to a setting would lift."""
        self._others.append(obstacle)

    def doubt(self, key: str, reason: str) -> None:
        self._doubts.append((key, reason))

    def suspect(self, key: str, what: str) -> None:
        """A security release may refuse by this setting what older ones let through."""
        self._suspects.append((key, what))

    def suspect_refusals(self) -> None:
        """Older releases skip the checks that were made so far."""
        self._suspects += [(refusal.key, refusal.what) for refusal in self._refusals]
        self._refusals.clear()

    def doubt_each(self, keys: Iterable[str], reason: str) -> None:
        for key in keys:
            self.doubt(key, reason)

    def doubt_refusals(self, reason: str) -> None:
        """LXD may skip the checks that were made so far."""
        self.doubt_each((refusal.key for refusal in self._refusals), reason)
        self._refusals.clear()

    def obstacles(self) -> Iterator[Obstacle]:
        """One for each setting that refuses, and one for all that may."""
        by_key: dict[str, list[Refusal]] = {}
        for refusal in self._refusals:
            by_key.setdefault(refusal.key, []).append(refusal)
        yield from (self._obstacle(key, refusals) for key, refusals in by_key.items())
        yield from self._others
        for key, what in (pair for pair in self._suspects if pair[0] not in by_key):
            effect = f"may make project {self.name} block {readable(what)} ({self._shown(key)})"
            yield Obstacle(unread_fix(self.state.server, effect), certain=False)
        if doubts := [(key, reason) for key, reason in self._doubts if key not in by_key]:
            keys, reasons = (dict.fromkeys(column) for column in zip(*doubts, strict=True))
            text = f"project {self.name} may refuse this by {self._named(list(keys))}: {'; '.join(reasons)}"
            has_limit = self.state.has_limits and any(key not in RESTRICTIONS for key in keys)
            yield Obstacle(text, certain=False, is_about_details=self.settings is not None and not has_limit)

    def _value(self, key: str) -> str:
        return (self.settings or {}).get(key) or (RESTRICTIONS[key].default if key in RESTRICTIONS else "")

    def _shown(self, key: str) -> str:
        return f"{key}={self._value(key)}" if self._value(key) else key

    def _named(self, keys: list[str]) -> str:
        """A long list is shortened to its families, such as `restricted.devices.*`, or further if none is known."""
        if len(keys) <= 4:
            return ", ".join(keys if self.settings is None else map(self._shown, keys))
        if self.settings is None:
            return " or ".join(dict.fromkeys(f"{key.partition('.')[0]}.*" for key in keys))
        families: dict[str, list[str]] = {}
        for key in keys:
            families.setdefault(".".join(key.split(".")[:2]), []).append(key)
        return ", ".join(f"{family}.*" if len(kin) > 2 else ", ".join(kin) for family, kin in families.items())

    def _obstacle(self, key: str, refusals: list[Refusal]) -> Obstacle:
        what = " and ".join(dict.fromkeys(readable(one.what) for one in refusals))
        present = self._shown(key) if self._value(key) else f"{key} is empty"
        opens_host = any(refusal.opens_host for refusal in refusals)
        return Obstacle(
            f"project {self.name} blocks {what} ({present})",
            unless=refusals[0].unless,
            setting=Setting(self.name, key, self._lifted(key, [refusal.needed for refusal in refusals]), opens_host),
            advice=next((refusal.advice for refusal in refusals if refusal.advice), ""),
        )

    def _lifted(self, key: str, needs: list[str | None]) -> str | None:
        values = [need for need in needs if need is not None and PLACEHOLDER not in need]
        if len(values) < len(needs):
            return None
        if key not in RESTRICTIONS:
            return values[0]
        if levels := RESTRICTIONS[key].levels:
            return max(values, key=levels.index)
        if any("," in value for value in values):
            return None
        present = "" if self._value(key) == RESTRICTIONS[key].nothing else self._value(key)
        return ",".join(filter(None, (present, *dict.fromkeys(values))))


def matches(pattern: str, key: str) -> bool:
    return key.startswith(pattern[:-1]) if pattern.endswith("*") else key == pattern
