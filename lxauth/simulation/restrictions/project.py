"""One project's settings, and what they are found to hold against one request."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lxauth.simulation.requirements import Obstacle, Requirement, Setting, security_fix_text
from lxauth.simulation.restrictions.table import RESTRICTIONS
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.server import is_true
from lxauth.state.state import Settings, State
from lxauth.text.spelling import and_joined
from lxauth.words.placeholders import PLACEHOLDER, readable

_UNREADABLE = "LXD does not show lxauth the project's settings"
_OLD_SNAPSHOT = "this snapshot is from before lxauth stored limits, so take a new snapshot"
_MOST_NAMED = 3
"""How many of the breaches of one setting an obstacle names."""


class Refusal(NamedTuple):
    """One thing in a request that one of a project's settings refuses."""

    key: str
    what: str
    """What is refused, such as `snapshots`."""
    needed: str | None = None
    """What would let it through: a level, a list's new entry, or a limit. None where lxauth can name none."""
    unless: Requirement | None = None
    """The entitlement that exempts a caller."""
    advice: str = ""


class Breach(NamedTuple):
    """Something that a project holds already, and that one of its settings forbids."""

    entity: Entity
    """The instance, profile or volume. For a total that is above its limit, it is the one with the largest share."""
    what: str
    """What is wrong, in words that follow "has", such as `security.nesting=true` or `gpu device card`."""
    key: str
    """The setting that forbids it."""
    certain: bool = True


def entries(value: str) -> list[str]:
    """Split a comma-separated setting into its entries."""
    return [entry.strip() for entry in value.split(",") if entry.strip()]


class Project:
    """Reads one project's settings, and collects what they refuse, or may refuse, in one request.

    Asking for a setting that is not in sight records a doubt. So ask only once the request shows that it matters.
    """

    def __init__(self, state: State, name: str, features: frozenset[Feature], settings: Settings | None = None) -> None:
        """`settings` take the place of those that the project has, to try what they would refuse."""
        self.state = state
        self.name = name
        self.features = features
        self.why_unread = ""
        """Why the configs that the project holds cannot be used. It is added to each doubt that they would settle."""
        self._tried_settings = settings
        self._refusals: list[Refusal] = []
        self._breaches: list[Breach] = []
        self._breach_doubt = ""
        self._doubts: list[tuple[str, str]] = []
        self._suspects: list[tuple[str, str]] = []
        self._other_obstacles: list[Obstacle] = []

    @property
    def settings(self) -> Settings | None:
        """Return the project's settings, or None if LXD does not show them."""
        if self._tried_settings is not None:
            return self._tried_settings
        return self.state.settings(self.name)

    @property
    def is_refusing(self) -> bool:
        """Return whether any refusal or breach has been recorded."""
        return bool(self._refusals or self._breaches)

    def findings(self) -> dict[str, bool]:
        """Return the key of each setting with a refusal or a doubt, and whether it certainly refuses."""
        return {key: False for key, _ in self._doubts} | {refusal.key: True for refusal in self._refusals}

    def has(self, feature: Feature | None) -> bool:
        """Return whether the build of LXD that is being judged has the feature. None stands for what all have."""
        return feature is None or feature in self.features

    def restriction(self, key: str) -> str | None:
        """Return a restriction's value or default, or None if the project is not restricted.

        If the settings are out of sight, record a doubt and return None.
        """
        if self.settings is None:
            self.doubt(key, _UNREADABLE)
            return None
        return self._value(key) if is_true(self.settings.get("restricted")) else None

    def is_below(self, key: str, level: str = "allow") -> bool:
        """Return whether the project is restricted, and this restriction is stricter than the level."""
        value, levels = self.restriction(key), RESTRICTIONS[key].levels
        return value is not None and value not in levels[levels.index(level) :]

    def limits(self, name: str) -> dict[str, str]:
        """Return the limits that are set and match the name, in which a final `*` stands for any ending.

        If the limits are out of sight, record a doubt.
        """
        if self.settings is None:
            self.doubt(name, _UNREADABLE)
        elif not self.state.has_limits:
            self.doubt(name, _OLD_SNAPSHOT)
        return {key: value for key, value in (self.settings or {}).items() if matches(name, key)}

    def require(self, key: str, what: str, level: str = "allow", unless: Requirement | None = None) -> None:
        """Record a refusal of `what` if this restriction is stricter than the level."""
        if self.is_below(key, level):
            self.refuse(Refusal(key, what, level, unless))

    def require_entry(self, key: str, what: str, entry: str) -> None:
        """Record a refusal of `what` if this restriction's list lacks the entry, or a doubt if that is not known."""
        value = self.restriction(key)
        if value is None or entry in entries(value) or (not value and RESTRICTIONS[key].empty_is_all):
            return
        if value and PLACEHOLDER in entry:
            self.doubt(key, "it depends on the name")
        else:
            self.refuse(Refusal(key, what, entry))

    def refuse(self, refusal: Refusal) -> None:
        """Record that a setting certainly refuses the request."""
        self._refusals.append(refusal)

    def add_breach(self, breach: Breach) -> None:
        """Record that LXD refuses the request because of this breach, or may if the breach is not certain."""
        self._breaches.append(breach)

    def obstruct(self, obstacle: Obstacle) -> None:
        """Record an obstacle that no change to a setting would lift."""
        self._other_obstacles.append(obstacle)

    def doubt(self, key: str, reason: str) -> None:
        """Record that a setting may refuse the request, and why lxauth cannot tell."""
        self._doubts.append((key, reason))

    def doubt_unread(self, keys: Iterable[str], reason: str) -> None:
        """Record a doubt for each of these settings that the stored configs would settle, and why they do not."""
        self.doubt_each(keys, self.explained(reason))

    def explained(self, reason: str) -> str:
        """Return the reason for a doubt that the stored configs would settle, with why they do not."""
        return f"{reason} ({self.why_unread})" if self.why_unread else reason

    def suspect(self, key: str, what: str) -> None:
        """Record that a security release may refuse `what` by this setting, though older ones let it through."""
        self._suspects.append((key, what))

    def suspect_refusals(self) -> None:
        """Turn the refusals so far into ones that only a security release may make. Older ones skip the checks."""
        self._suspects += [(refusal.key, refusal.what) for refusal in self._refusals]
        self._refusals.clear()

    def doubt_each(self, keys: Iterable[str], reason: str) -> None:
        """Record a doubt, with the same reason, for each of these settings."""
        for key in keys:
            self.doubt(key, reason)

    def doubt_refusals(self, reason: str) -> None:
        """Turn the refusals so far into doubts, since LXD may skip those checks."""
        self.doubt_each((refusal.key for refusal in self._refusals), reason)
        self._refusals.clear()
        self.doubt_breaches(reason)

    def doubt_breaches(self, reason: str) -> None:
        """Make the breaches so far uncertain, for this reason."""
        self._breaches = [breach._replace(certain=False) for breach in self._breaches]
        self._breach_doubt = reason

    def obstacles(self) -> Iterator[Obstacle]:
        """Yield all that was recorded as obstacles: one for each setting that refuses, and one for all the doubts."""
        refusals_by_key: dict[str, list[Refusal]] = {}
        for refusal in self._refusals:
            refusals_by_key.setdefault(refusal.key, []).append(refusal)
        for key, refusals in refusals_by_key.items():
            yield self._obstacle(key, refusals)
        breaches_by_cause = grouped(((breach.key, breach.certain), breach) for breach in self._breaches)
        yield from map(self._breach_obstacle, breaches_by_cause.values())
        yield from self._other_obstacles
        for key, what in self._suspects:
            if key not in refusals_by_key:
                effect = f"may make project {self.name} block {readable(what)} ({self._key_and_value(key)})"
                yield Obstacle(security_fix_text(self.state.server, effect), certain=False)
        doubts = [(key, reason) for key, reason in self._doubts if key not in refusals_by_key]
        if doubts:
            keys = list(dict.fromkeys(key for key, _ in doubts))
            reasons = dict.fromkeys(reason for _, reason in doubts)
            text = (
                f"project {self.name} may refuse this because of {self._list_of_settings(keys)}: {'; '.join(reasons)}"
            )
            has_limit = self.state.has_limits and any(key not in RESTRICTIONS for key in keys)
            yield Obstacle(text, certain=False, is_about_details=self.settings is not None and not has_limit)

    def _value(self, key: str) -> str:
        """Return a setting's value, or else a restriction's default, or else ""."""
        default = RESTRICTIONS[key].default if key in RESTRICTIONS else ""
        return (self.settings or {}).get(key) or default

    def _key_and_value(self, key: str) -> str:
        """Return `KEY=VALUE` for a message, or the key alone if it has no value."""
        return f"{key}={self._value(key)}" if self._value(key) else key

    def _list_of_settings(self, keys: list[str]) -> str:
        """Return the settings as a list for a message.

        A long list is shortened to its families, such as `restricted.devices.*`, or further if no value is known.
        """
        if len(keys) <= 4:
            return ", ".join(keys if self.settings is None else map(self._key_and_value, keys))
        if self.settings is None:
            return " or ".join(dict.fromkeys(f"{key.partition('.')[0]}.*" for key in keys))
        families: dict[str, list[str]] = {}
        for key in keys:
            families.setdefault(".".join(key.split(".")[:2]), []).append(key)
        shown = []
        for family, family_keys in families.items():
            if len(family_keys) > 2:
                shown.append(f"{family}.*")
            else:
                shown += family_keys
        return ", ".join(shown)

    def _obstacle(self, key: str, refusals: list[Refusal]) -> Obstacle:
        """Join the refusals by one setting into one obstacle, with the value that would lift them."""
        what = " and ".join(dict.fromkeys(readable(refusal.what) for refusal in refusals))
        present = self._key_and_value(key) if self._value(key) else f"{key} is empty"
        return Obstacle(
            f"project {self.name} blocks {what} ({present})",
            unless=refusals[0].unless,
            setting=Setting(self.name, key, self._narrowest_value(key, [refusal.needed for refusal in refusals])),
            advice=next((refusal.advice for refusal in refusals if refusal.advice), ""),
        )

    def _breach_obstacle(self, breaches: list[Breach]) -> Obstacle:
        """Join the breaches of one setting into one obstacle.

        It has no `setting`, since loosening the project is not the way to mend a breach.
        """
        key, certain = breaches[0].key, breaches[0].certain
        facts = [f"{breach.entity.type} {breach.entity.name} has {breach.what}" for breach in breaches[:_MOST_NAMED]]
        if len(breaches) > _MOST_NAMED:
            facts.append(f"there are {len(breaches) - _MOST_NAMED:,} more such cases")
        refuses, breaks = ("refuses", "breaks") if certain else ("may refuse", "may break")
        setting = f"{self._key_and_value(key)} in project {self.name}"
        text = f"LXD {refuses} this while {and_joined(facts)}, which {breaks} {setting}"
        return Obstacle(
            f"{text}: {self._breach_doubt}" if self._breach_doubt else text,
            certain,
            advice="change or delete what breaks the setting first" if certain else "",
            is_breach=True,
        )

    def _narrowest_value(self, key: str, needs: list[str | None]) -> str | None:
        """Return the narrowest value of the setting that meets all these needs, or None if lxauth can name none."""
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
    """Return whether a key matches a pattern, in which a final `*` stands for any ending."""
    return key.startswith(pattern[:-1]) if pattern.endswith("*") else key == pattern
