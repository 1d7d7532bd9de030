"""Checks a policy's boundaries: who has a path to a target without being one of the only subjects that may.

A plan calls `check_boundaries(after, policy.boundaries, skip_missing, before)` inside `Session.ask`, as it may raise
`Unread`. `ALL_PATHS` is what to read ahead. The audit calls it without `before`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence, Set
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.groups import ADMINS
from lxauth.access.paths.entrants import Arrival, Crowd, Entrants
from lxauth.access.paths.unlisted import public_image_notes
from lxauth.access.routes import group_label
from lxauth.actions.commands import lxauth_command
from lxauth.errors import UnknownName, UsageError
from lxauth.policy.allowed import AllowedLookup, outsiders
from lxauth.policy.contents import Boundary, Item, Place, PolicyProblem
from lxauth.questions.audit.hit import Hit
from lxauth.questions.audit.indirect import boundary as boundary_rule
from lxauth.questions.audit.report import Finding, findings_of
from lxauth.questions.paths import TARGET_TYPES, path_gaps, path_target
from lxauth.state.entity import SERVER, Entity
from lxauth.state.inventory import grouped
from lxauth.text.notes import Note, NoteKind, as_gaps, as_notes
from lxauth.text.spelling import quoted_list
from lxauth.words.phrase import parse_phrase, split_line, words_for

_TARGET_FORM = "a boundary's target is `server`, `project NAME`, `instance NAME project=P` or `volume NAME project=P`"
_ANSWERED_GAPS = (NoteKind.IDP_GROUPS, NoteKind.LOGIN)
"""The gaps of `paths` that a boundary settles itself: it tries the IdP groups, and counts tokens as subjects."""


class Crossing(NamedTuple):
    """Some subjects who are over one boundary, all by the same kind of path."""

    place: Place
    """The policy file and line that name the boundary's target."""
    target: Entity
    subjects: tuple[str, ...]
    path: str
    """The path in a few words that follow their names, such as `can read volume data in project web, from a copy`."""
    is_certain: bool
    command: str
    """The `lxauth paths` command that shows the steps, and the change that closes them."""

    @property
    def hit(self) -> Hit:
        """The crossing as a hit of the audit's rule `boundary`."""
        owner = self.target.owner
        where = "the server" if self.target.type == "server" else self.target
        return Hit(
            self.subjects,
            f"{self.path}: over the boundary of {where} ({self.place})",
            place=f"project/{owner.name}" if owner else "",
            advice=f"`{self.command}` shows the steps, and the change that closes them. Or allow them in `only`.",
            file=self.place.file,
            line=self.place.line,
        )

    @property
    def finding(self) -> Finding:
        """The crossing as a high finding. Its `summary` is a whole sentence, with the subjects, file and line."""
        return findings_of(boundary_rule, [self.hit])[0]


class BoundaryCheck(NamedTuple):
    """Who is over a policy's boundaries. Nobody is only if it has no crossing, no gap and no problem."""

    newly_over: tuple[Crossing, ...] = ()
    """Those whom the change takes over a boundary, or whose uncertain path it makes certain. They stop `apply`."""
    over_already: tuple[Crossing, ...] = ()
    """Those who are over before the change and after it. With no `before`, everybody who is over."""
    gaps: tuple[Note, ...] = ()
    """Why more may be over than lxauth can see."""
    warnings: tuple[Note, ...] = ()
    """The names that were skipped or that allow nobody, each after its file and line."""
    notes: tuple[Note, ...] = ()
    problems: tuple[PolicyProblem, ...] = ()
    """An error for each target, or name in an `only`, that is malformed or does not exist, with its file and line."""
    misspelt: tuple[Item, ...] = ()
    """The targets that were skipped, and whose names are close to one that exists."""


def check_boundaries(
    context: Context, boundaries: Sequence[Boundary], skip_missing: bool = False, before: Context | None = None
) -> BoundaryCheck:
    """Return who is over each boundary in a context, split by whether they were over it `before` as well.

    For a plan, `context` is the state after it, once the waiting members have logged in. Names are looked up there.
    With `skip_missing`, a target or a group that does not exist is a warning, and no problem.
    """
    if not boundaries:
        return BoundaryCheck()
    now = _Side(context, skip_missing, _group_labels(before) - _group_labels(context) if before else ())
    earlier = _Side(before, True) if before and before.state is not context.state else None
    newly_over: list[Crossing] = []
    over_already: list[Crossing] = []
    gaps = list(now.sight_gaps())
    notes: list[str] = []
    for boundary in boundaries:
        allowed = now.names.keys(boundary.only)
        target = now.target(boundary.target)
        if target is None:
            continue
        over = now.over(target, allowed)
        vacant = now.vacant_over(target, allowed)
        new: list[_Over] = []
        if earlier:
            new, over = earlier.split_by_novelty(boundary, over)
        # An export must be able to bring back an empty group of administrators, which is a high risk anyway.
        if earlier and target.type != "server":
            opened, vacant = earlier.split_by_novelty(boundary, vacant)
            new += opened
        place = boundary.target.place
        newly_over += _crossings(context, place, target, new)
        over_already += _crossings(context, place, target, over)
        if labels := sorted(set(_labels(vacant).values()) - {f"group/{ADMINS}"}):
            notes.append(f"{place}: nobody is in {quoted_list(labels)}; a member would be over this boundary")
        notes += [f"{place}: {note}" for note in public_image_notes(context.state, target)]
        if doubted := next(now.over_by_idp_groups(target, allowed), None):
            label = min(doubted.labels.values())
            text = f"{place}: {label} may be over this boundary, depending on IdP groups that LXD does not show"
            gaps.append(Note(text, NoteKind.IDP_GROUPS))
    return BoundaryCheck(
        tuple(newly_over),
        tuple(over_already),
        as_gaps(gaps),
        as_notes(now.names.warnings),
        as_notes(notes),
        tuple(dict.fromkeys(now.names.problems)),
        tuple(now.misspelt),
    )


def _group_labels(context: Context) -> set[str]:
    """Return the labels of all groups and IdP groups."""
    inventory = context.state.inventory
    return set(map(group_label, (*inventory["group"], *inventory["identity_provider_group"])))


def server_boundary(context: Context) -> tuple[list[str], tuple[Note, ...]]:
    """Return the sorted names of all who have a path to the server, for an `only`, and why more may have one.

    It names subjects and never their groups, so that whoever joins one of those is over the boundary. Whoever
    has a path only by an IdP group is left to that group's name, so that logins do not change the list.
    """
    side = _Side(context, skip_missing=True)
    if gaps := as_gaps(side.sight_gaps()):
        return [], gaps
    over = side.over(SERVER, set())
    idp_groups = _labels(over).keys() & context.state.idp_groups.keys()
    labels = _labels(
        entry
        for entry in over
        if outsiders(entry.crowd, idp_groups) or entry.crowd.without_idp_groups().arrival(SERVER)
    )
    for crowd in side.over_by_idp_groups(SERVER, set(labels)):
        labels |= crowd.labels
    return sorted(_exact_name(context, key, label) for key, label in labels.items()), ()


def _exact_name(context: Context, key: str, label: str) -> str:
    """Return a subject's label or, for an identity whose label fits another too, the name that has its identifier."""
    identity = context.state.identities.get(key)
    if identity is None or context.subjects.identities(label) == [identity]:
        return label
    return f"{identity.kind.method}/{identity.identifier}"


class _Over(NamedTuple):
    """Those of one crowd who are over a boundary."""

    crowd: Crowd
    keys: frozenset[str]
    arrival: Arrival


def _labels(over: Iterable[_Over]) -> dict[str, str]:
    """Return the label of each subject that is over, by its key."""
    return {key: entry.crowd.labels[key] for entry in over for key in entry.keys}


def _crossings(context: Context, place: Place, target: Entity, over: Sequence[_Over]) -> Iterator[Crossing]:
    """Yield a crossing for each kind of path by which these subjects are over one boundary."""
    command = lxauth_command(["paths", *words_for(target)], context.remote)
    by_arrival = grouped((entry.arrival, entry) for entry in over)
    for arrival in sorted(by_arrival):
        subjects = tuple(sorted(set(_labels(by_arrival[arrival]).values())))
        yield Crossing(place, target, subjects, arrival.text, arrival.is_certain, command)


class _Side:
    """The server before a change, or after it. Each subject's paths are sought once, for all the boundaries."""

    def __init__(self, context: Context, skip_missing: bool, deleted: Collection[str] = ()) -> None:
        self._context = context
        self._skip_missing = skip_missing
        self._entrants = Entrants(context)
        self._joined: dict[tuple[Crowd, frozenset[str]], Crowd] = {}
        self.names = AllowedLookup(context, skip_missing, deleted)
        self.misspelt: list[Item] = []

    def target(self, item: Item) -> Entity | None:
        """Return the entity that a boundary's target names. If there is none, record why and return None."""
        try:
            phrase = parse_phrase(split_line(item.text))
            if phrase.type not in TARGET_TYPES or phrase.entitlement or phrase.keys.keys() & {"idp_groups", "token"}:
                raise UsageError(_TARGET_FORM)
            return path_target(self._context.state, self._context.names.existing(phrase))
        except UsageError as error:
            if self._skip_missing and isinstance(error, UnknownName):
                self.names.warnings.append(Note(f"{item.place}: skipped: {error}", NoteKind.NOT_FOUND))
                if error.near:
                    self.misspelt.append(item)
            else:
                self.names.problems.append(PolicyProblem(item.place, str(error)))
            return None

    def sight_gaps(self) -> Iterator[Note]:
        """Yield each thing that lxauth cannot see, and that may hide a path."""
        self._context.state.trust_tokens()  # A gap in these two shows only once they are read.
        self._context.state.configs()
        gaps = as_gaps(path_gaps(self._entrants.estate, None, None))
        yield from (gap for gap in gaps if gap.kind not in _ANSWERED_GAPS)

    def over(self, target: Entity, allowed: Set[str]) -> list[_Over]:
        """Return the subjects that have a path to the target and are not allowed there."""
        return list(_over(self._entrants.crowds, target, allowed))

    def vacant_over(self, target: Entity, allowed: Set[str]) -> list[_Over]:
        """Return the groups that nobody is in, and whose members would be over."""
        return list(_over(self._entrants.vacant_groups.values(), target, allowed))

    def split_by_novelty(self, boundary: Boundary, over: Sequence[_Over]) -> tuple[list[_Over], list[_Over]]:
        """Split those who are over a boundary after a change into those who are not over it here, and the others."""
        target = self.target(boundary.target) if over else None
        if target is None:
            return list(over), []
        allowed = self.names.keys(boundary.only)
        new, old = [], []
        for entry in over:
            new_keys = entry.keys
            for crowd, has_same_paths in self._entrants.counterparts(entry.crowd):
                arrival = entry.arrival if has_same_paths else _forbidden_arrival(crowd, target)
                if arrival and (arrival.is_certain or not entry.arrival.is_certain):
                    new_keys -= outsiders(crowd, allowed)
            if not new_keys:
                old.append(entry)
                continue
            new.append(entry._replace(keys=new_keys))
            if old_keys := entry.keys - new_keys:
                old.append(entry._replace(keys=old_keys))
        return new, old

    def over_by_idp_groups(self, target: Entity, allowed: Set[str]) -> Iterator[Crowd]:
        """Yield the people whose IdP groups are not known, and who would be over if they were in certain ones.

        An IdP group that is over by itself is reported by itself, and one that is allowed lets its people in. So this
        finds the paths that take the rights of several groups together.
        """
        if not self._entrants.with_open_idp_groups:
            return
        idp_crowds = self._entrants.idp_crowds
        harmless = {ref for ref, crowd in idp_crowds.items() if outsiders(crowd, allowed) and not crowd.arrival(target)}
        suspects = [
            crowd
            for crowd in self._entrants.with_open_idp_groups
            if not harmless.isdisjoint(crowd.actor.open_idp_groups)
            and outsiders(crowd, allowed)
            and not crowd.arrival(target)
        ]
        if not suspects:
            return
        # If all their rights together lead nowhere, one search has settled it for everybody.
        all_groups = frozenset(harmless.union(*(crowd.memberships for crowd in suspects)))
        if not self._joined_to(suspects[0], all_groups).arrival(target):
            return
        for crowd in suspects:
            if self._joined_to(crowd, frozenset(harmless.intersection(crowd.actor.open_idp_groups))).arrival(target):
                yield crowd

    def _joined_to(self, crowd: Crowd, refs: frozenset[str]) -> Crowd:
        """Return the crowd as if it were also in these groups or IdP groups, from a cache."""
        if (crowd, refs) not in self._joined:
            self._joined[crowd, refs] = crowd.joined_to(sorted(refs))
        return self._joined[crowd, refs]


def _over(crowds: Iterable[Crowd], target: Entity, allowed: Set[str]) -> Iterator[_Over]:
    """Yield those of each crowd who are over a boundary. No search is made for a crowd that is allowed."""
    for crowd in crowds:
        if (keys := outsiders(crowd, allowed)) and (arrival := _forbidden_arrival(crowd, target)):
            yield _Over(crowd, keys, arrival)


def _forbidden_arrival(crowd: Crowd, target: Entity) -> Arrival | None:
    """Return how a crowd gets to a target. Administrators are inside every boundary but the server's, and have none."""
    if target.type != "server" and crowd.search.is_administrator:
        return None
    return crowd.arrival(target)
