"""Answers many questions at once: all are parsed first, so that what they need is read together."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, cast

from lxauth.access.context import Context
from lxauth.access.verdict import UNKNOWN
from lxauth.actions.pasted import split_question
from lxauth.actions.question import ParsedQuestion, initial_needs, parse_question
from lxauth.app import inputs
from lxauth.errors import UsageError
from lxauth.questions.check import Decision, decide
from lxauth.session.session import Session
from lxauth.state.needs import Needs, Unread
from lxauth.text.notes import Note, NoteKind
from lxauth.words.phrase import Phrase, split_remote

if TYPE_CHECKING:
    from lxauth.engine.interface import Check

_MOST_PUT_TO_LXD = 2
"""With more unknown verdicts than this, LXD is asked about none: each takes a request."""
_PLAIN_LINE = re.compile(r"([\w@./+-]{3,}) ([a-z_-]+) (\w[\w./+-]*) (\w[\w=,.-]*(?: \w[\w=,.-]*)*)", re.ASCII).fullmatch
"""A subject, a type, a name and the rest, with nothing that a shell, a remote, a key or a log would give a meaning."""


def check_lines(session: Session, lines: Sequence[str], with_notes: bool) -> list[Decision | UsageError]:
    """Return the decision for each line's question, or for a bad line its error.

    An unknown verdict has its notes even without `with_notes`.
    """
    parser = _LineParser(session)
    with session.meter.stage("parsing"):
        outcomes: list[ParsedQuestion | Decision | UsageError] = [parser.parse(line) for line in lines]
    unknown: list[tuple[int, ParsedQuestion, Decision]] = []

    def answer(context: Context) -> None:
        """Put each answer in its question's place, so that a further read repeats only the questions that needed it."""
        context.authorizer.engine.anticipate(_engine_checks(context, outcomes))
        unread_needs: set[Needs] = set()
        decider = _Decider(context, with_notes)
        for index, asked in enumerate(outcomes):
            if not isinstance(asked, ParsedQuestion):
                continue
            try:
                outcomes[index] = decision = decider.decide(asked)
                if decision.verdict is UNKNOWN:
                    unknown.append((index, asked, decision))
            except UsageError as error:
                outcomes[index] = error.as_answer()
            except Unread as unread:
                unread_needs.add(unread.needs)
        if unread_needs:
            raise Unread(reduce(or_, unread_needs))

    if abouts := [asked.about for asked in outcomes if isinstance(asked, ParsedQuestion)]:
        session.ask(initial_needs(abouts), answer)
    if 0 < len(unknown) <= _MOST_PUT_TO_LXD:
        from lxauth.session.own_rights import ask_lxd_if_unknown

        for index, asked, decision in unknown:
            outcomes[index] = ask_lxd_if_unknown(session, asked, decision)
    if with_notes and parser.log_notes:
        for index, line in enumerate(lines):
            outcome = outcomes[index]
            if isinstance(outcome, Decision):
                outcomes[index] = inputs.with_notes(outcome, parser.log_notes.get(line, ()))
    return cast("list[Decision | UsageError]", outcomes)


def line_words(session: Session, line: str) -> list[str]:
    """Return the words of the question in a batch's line, without what only a command line needs: a remote, `--`."""
    if logged := inputs.question_in_log_line(line):
        words, _ = logged
        return words
    return _typed_words(session, line)


def _typed_words(session: Session, line: str) -> list[str]:
    """Split a typed line into words, and take the remote off its subject. Another server's remote is an error."""
    words = split_question(line, has_subject=True)
    if words and ":" in words[0]:
        remote, words[0] = split_remote(words[0])
        connected = session.source.client.remote.name if session.source.is_live else ""
        if remote and remote != connected:
            raise UsageError(
                f"this line is about remote `{remote}`", "a batch asks one server; choose it with `--remote`"
            )
    return words


class _LineParser:
    """Parses a batch's lines. Most differ from an earlier line only in subject and name, and reuse its parse."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._templates: dict[tuple[str, ...], ParsedQuestion] = {}
        """An earlier plain line's question, by the line's type and the words after its name."""
        self.log_notes: dict[str, tuple[Note, ...]] = {}
        """The notes to add to the answer of each line that is from LXD's log."""

    def parse(self, line: str) -> ParsedQuestion | UsageError:
        """Return the question in a line, or the error if the line is bad."""
        plain = _PLAIN_LINE(line)
        template = self._templates.get(plain.group(2, 4)) if plain else None
        if plain and template and isinstance(template.about, Phrase):
            about = template.about
            phrase = Phrase(about.type, plain[3], about.entitlement, about.keys)
            return ParsedQuestion(plain[1], template.idp_groups, phrase, template.token)
        try:
            if logged := inputs.question_in_log_line(line):
                words, self.log_notes[line] = logged
                return parse_question(words)
            asked = parse_question(_typed_words(self._session, line))
        except UsageError as error:
            return error.as_answer()
        if plain and isinstance(asked.about, Phrase) and (asked.subject, asked.about.name) == plain.group(1, 3):
            self._templates[plain.group(2, 4)] = asked
        return asked


class _Decider:
    """Decides a batch's questions. Without notes, it goes straight to the authorizer for a simple kind of question."""

    def __init__(self, context: Context, with_notes: bool) -> None:
        self._context, self._with_notes = context, with_notes
        self._simple_forms: set[tuple[object, ...]] = set()
        """The types, entitlements and keys that were found to make a question about a single entitlement."""

    def decide(self, asked: ParsedQuestion) -> Decision:
        """Return the decision for a question. Even a decision without notes says whom a short name meant."""
        decision = self._quickest_decision(asked)
        if decision.notes or decision.subject == asked.subject:
            return decision
        notes = self._context.actor(asked.subject, asked.idp_groups).notes
        return decision._replace(notes=tuple(note for note in notes if note.kind is NoteKind.SHORT_NAME))

    def _quickest_decision(self, asked: ParsedQuestion) -> Decision:
        """Decide a question by a single check if its form is known to be simple, and otherwise in full."""
        context, about = self._context, asked.about
        form = (about.type, about.entitlement, *about.keys) if isinstance(about, Phrase) else None
        if form in self._simple_forms and isinstance(about, Phrase) and about.entitlement:
            actor = context.actor(asked.subject, asked.idp_groups, asked.token)
            target = context.names.target(about)
            verdict = context.authorizer.verdict(actor, target, about.entitlement)
            if verdict is not UNKNOWN and not target.through and not actor.token_doubt:
                return Decision(verdict, actor.subject.label, target.entity, about.entitlement)
        question = context.question(asked)
        if form and not self._with_notes and not question.action.is_compound:
            self._simple_forms.add(form)
        decision = decide(context, question, self._with_notes)
        if decision.verdict is UNKNOWN and not self._with_notes:
            return decide(context, question)  # Only its notes say why it is unknown.
        return decision


def _engine_checks(context: Context, outcomes: Sequence[object]) -> Iterator[Check]:
    """Yield the checks that the unanswered questions will put to the engine, so that it can make them in bulk."""
    for asked in outcomes:
        if not isinstance(asked, ParsedQuestion):
            continue
        with suppress(UsageError, Unread):
            actor, action = context.question(asked)
            exemptions = [obstacle.unless for obstacle in action.obstacles if obstacle.unless]
            for requirement in (*action.requirements, *exemptions):
                yield from context.authorizer.checks(actor, requirement.target, requirement.entitlement)
