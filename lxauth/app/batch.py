"""Many questions at once: all are parsed first, so that what they need is read together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING

from lxauth.access.context import Context, Question
from lxauth.access.verdict import UNKNOWN
from lxauth.app import log_lines
from lxauth.app.own_rights import ask_lxd_if_unknown
from lxauth.app.session import Session
from lxauth.errors import UsageError
from lxauth.language.question import ParsedQuestion, needs_of_all, parse_question
from lxauth.language.words import split_line, split_remote, without_dashes
from lxauth.questions.check import Decision, decide
from lxauth.state.needs import Needs, Unread
from lxauth.text.notes import Note

if TYPE_CHECKING:
    from lxauth.engine.interface import Check

_MOST_PUT_TO_LXD = 2


def check_lines(session: Session, lines: Sequence[str], with_notes: bool) -> list[Decision | UsageError]:
    """A bad line gives its error in place of a decision. An unknown verdict always has its notes."""
    with session.meter.stage("parsing"):
        log_notes: dict[str, tuple[Note, ...]] = {}
        parsed = [_parsed(session, line, log_notes) for line in lines]
    questions = [asked for asked in parsed if isinstance(asked, ParsedQuestion)]
    outcomes: dict[int, Decision | UsageError] = {i: one for i, one in enumerate(parsed) if isinstance(one, UsageError)}

    def answer(context: Context) -> None:
        waiting = [
            (index, asked)
            for index, asked in enumerate(parsed)
            if index not in outcomes and isinstance(asked, ParsedQuestion)
        ]
        context.authorizer.engine.anticipate(_checks(context, [asked for _, asked in waiting]))
        unread: set[Needs] = set()
        for index, asked in waiting:
            try:
                outcomes[index] = _decided(context, context.question(asked), with_notes)
            except UsageError as error:
                outcomes[index] = error.as_answer()
            except Unread as more:
                unread.add(more.needs)
        if unread:
            raise Unread(reduce(or_, unread))

    if questions:
        session.ask(needs_of_all([asked.about for asked in questions]), answer)
    unknown = [(index, one) for index, one in outcomes.items() if isinstance(one, Decision) and one.verdict is UNKNOWN]
    for index, decision in unknown if len(unknown) <= _MOST_PUT_TO_LXD else ():
        if isinstance(asked := parsed[index], ParsedQuestion):
            outcomes[index] = ask_lxd_if_unknown(session, asked, decision)
    for index, line in enumerate(lines) if log_notes and with_notes else ():
        if isinstance(outcome := outcomes[index], Decision):
            outcomes[index] = log_lines.with_notes(outcome, log_notes.get(line, ()))
    return [outcomes[index] for index in range(len(lines))]


def _decided(context: Context, question: Question, with_notes: bool) -> Decision:
    decision = decide(context, question, with_notes)
    return decide(context, question) if decision.verdict is UNKNOWN and not with_notes else decision


def line_words(session: Session, line: str) -> list[str]:
    """A line's words, without what only a command line needs: the remote, and `--`."""
    if logged := log_lines.from_log(line):
        return logged[0]
    return _typed_words(session, line)


def _typed_words(session: Session, line: str) -> list[str]:
    words = without_dashes(split_line(line))
    if words and ":" in words[0]:
        remote, words[0] = split_remote(words[0])
        if remote and remote != (session.source.client.remote.name if session.source.is_live else ""):
            raise UsageError(
                f"this line is about remote `{remote}`", "a batch asks one server; choose it with `--remote`"
            )
    return words


def _parsed(session: Session, line: str, log_notes: dict[str, tuple[Note, ...]]) -> ParsedQuestion | UsageError:
    try:
        if logged := log_lines.from_log(line):
            words, log_notes[line] = logged
            return parse_question(words)
        return parse_question(_typed_words(session, line))
    except UsageError as error:
        return error.as_answer()


def _checks(context: Context, questions: list[ParsedQuestion]) -> Iterator[Check]:
    for asked in questions:
        with suppress(UsageError, Unread):
            actor, action = context.question(asked)
            exemptions = filter(None, (obstacle.unless for obstacle in action.obstacles))
            for requirement in (*action.requirements, *exemptions):
                yield from context.authorizer.checks(actor, requirement.target, requirement.entitlement)
