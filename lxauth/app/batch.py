"""Many questions at once: all are parsed first, so that what they need is read together."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, cast

from lxauth.access.context import Context
from lxauth.access.verdict import UNKNOWN
from lxauth.actions.pasted import split_question
from lxauth.actions.question import ParsedQuestion, needs_of_all, parse_question
from lxauth.app import log_lines
from lxauth.app.inspector import ask_lxd_if_unknown
from lxauth.errors import UsageError
from lxauth.questions.check import Decision, decide
from lxauth.session.session import Session
from lxauth.state.needs import Needs, Unread
from lxauth.text.notes import Note, NoteKind
from lxauth.words.phrase import Phrase, split_remote

if TYPE_CHECKING:
    from lxauth.engine.interface import Check

_MOST_PUT_TO_LXD = 2
_PLAIN_LINE = re.compile(r"([\w@./+-]{3,}) ([a-z_-]+) (\w[\w./+-]*) (\w[\w=,.-]*(?: \w[\w=,.-]*)*)", re.ASCII).fullmatch
"""A subject, a type, a name and the rest, with nothing that a shell, a remote, a key or a log would give a meaning."""


def check_lines(session: Session, lines: Sequence[str], with_notes: bool) -> list[Decision | UsageError]:
    """A bad line gives its error in place of a decision. An unknown verdict always has its notes."""
    with session.meter.stage("parsing"):
        log_notes: dict[str, tuple[Note, ...]] = {}
        forms: dict[tuple[str, ...], ParsedQuestion] = {}
        outcomes: list[ParsedQuestion | Decision | UsageError]
        outcomes = [_of_known_form(line, forms) or _parsed(session, line, log_notes, forms) for line in lines]
    unknown: list[tuple[int, ParsedQuestion, Decision]] = []

    def answer(context: Context) -> None:
        """Puts each outcome in its question's place, so that a further read repeats only those that needed it."""
        context.authorizer.engine.anticipate(_checks(context, outcomes))
        unread: set[Needs] = set()
        decider = _Decider(context, with_notes)
        for index, asked in enumerate(outcomes):
            if not isinstance(asked, ParsedQuestion):
                continue
            try:
                outcomes[index] = decision = decider.decided(asked)
                if decision.verdict is UNKNOWN:
                    unknown.append((index, asked, decision))
            except UsageError as error:
                outcomes[index] = error.as_answer()
            except Unread as more:
                unread.add(more.needs)
        if unread:
            raise Unread(reduce(or_, unread))

    if abouts := [asked.about for asked in outcomes if isinstance(asked, ParsedQuestion)]:
        session.ask(needs_of_all(abouts), answer)
    for index, asked, decision in unknown if len(unknown) <= _MOST_PUT_TO_LXD else ():
        outcomes[index] = ask_lxd_if_unknown(session, asked, decision)
    for index, line in enumerate(lines) if log_notes and with_notes else ():
        if isinstance(outcome := outcomes[index], Decision):
            outcomes[index] = log_lines.with_notes(outcome, log_notes.get(line, ()))
    return cast("list[Decision | UsageError]", outcomes)


class _Decider:
    def __init__(self, context: Context, with_notes: bool) -> None:
        self._context, self._with_notes = context, with_notes
        self._plain: set[tuple[object, ...]] = set()
        """The types, entitlements and keys that were found to make a question about one entitlement."""

    def decided(self, asked: ParsedQuestion) -> Decision:
        """Return the decision. Even one without notes says whom a short name meant."""
        decision = self._decision(asked)
        if decision.notes or decision.subject == asked.subject:
            return decision
        notes = self._context.actor(asked.subject, asked.idp_groups).notes
        return decision._replace(notes=tuple(note for note in notes if note.kind is NoteKind.SHORT_NAME))

    def _decision(self, asked: ParsedQuestion) -> Decision:
        context, about = self._context, asked.about
        form = (about.type, about.entitlement, *about.keys) if isinstance(about, Phrase) else None
        if form in self._plain and isinstance(about, Phrase) and about.entitlement:
            actor, target = context.actor(asked.subject, asked.idp_groups, asked.token), context.names.target(about)
            verdict = context.authorizer.verdict(actor, target, about.entitlement)
            if verdict is not UNKNOWN and not target.through and not actor.token_doubt:
                return Decision(verdict, actor.subject.label, target.entity, about.entitlement)
        question = context.question(asked)
        if form and not self._with_notes and not question.action.is_compound:
            self._plain.add(form)
        decision = decide(context, question, self._with_notes)
        return decide(context, question) if decision.verdict is UNKNOWN and not self._with_notes else decision


def _of_known_form(line: str, forms: Mapping[tuple[str, ...], ParsedQuestion]) -> ParsedQuestion | None:
    """Most lines differ from an earlier one only in the subject and the name, and need no parsing."""
    if (words := _PLAIN_LINE(line)) and (known := forms.get(words.group(2, 4))) and isinstance(known.about, Phrase):
        about = known.about
        phrase = Phrase(about.type, words[3], about.entitlement, about.keys)
        return ParsedQuestion(words[1], known.idp_groups, phrase, known.token)
    return None


def line_words(session: Session, line: str) -> list[str]:
    """A line's words, without what only a command line needs: the remote, and `--`."""
    if logged := log_lines.from_log(line):
        return logged[0]
    return _typed_words(session, line)


def _typed_words(session: Session, line: str) -> list[str]:
    words = split_question(line, has_subject=True)
    if words and ":" in words[0]:
        remote, words[0] = split_remote(words[0])
        if remote and remote != (session.source.client.remote.name if session.source.is_live else ""):
            raise UsageError(
                f"this line is about remote `{remote}`", "a batch asks one server; choose it with `--remote`"
            )
    return words


def _parsed(
    session: Session, line: str, log_notes: dict[str, tuple[Note, ...]], forms: dict[tuple[str, ...], ParsedQuestion]
) -> ParsedQuestion | UsageError:
    try:
        if logged := log_lines.from_log(line):
            words, log_notes[line] = logged
            return parse_question(words)
        asked, plain = parse_question(_typed_words(session, line)), _PLAIN_LINE(line)
        if plain and isinstance(asked.about, Phrase) and (asked.subject, asked.about.name) == plain.group(1, 3):
            forms[plain.group(2, 4)] = asked
        return asked
    except UsageError as error:
        return error.as_answer()


def _checks(context: Context, outcomes: Sequence[object]) -> Iterator[Check]:
    for asked in (one for one in outcomes if isinstance(one, ParsedQuestion)):
        with suppress(UsageError, Unread):
            actor, action = context.question(asked)
            exemptions = filter(None, (obstacle.unless for obstacle in action.obstacles))
            for requirement in (*action.requirements, *exemptions):
                yield from context.authorizer.checks(actor, requirement.target, requirement.entitlement)
