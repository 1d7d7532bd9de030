"""The library's questions. Each takes the words of the command of the same name."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from lxauth.access.actions import judge, with_token_doubt
from lxauth.access.context import Context, Question
from lxauth.access.verdict import Verdict
from lxauth.actions.action import Action
from lxauth.actions.pasted import Pasted, is_pasted
from lxauth.actions.phrases import action_on, checked_entitlement, needs_of
from lxauth.actions.question import (
    ParsedQuestion,
    Words,
    as_words,
    initial_needs,
    lacks_subject,
    parse_about,
    parse_question,
    question_about_script,
    require_more_than_subject,
)
from lxauth.app.inputs import PROBE, question_in_log_line, read_about, script_at, with_notes
from lxauth.errors import UsageError
from lxauth.questions.check import Decision, decide
from lxauth.session.session import Session
from lxauth.state.entity import Entity
from lxauth.state.needs import (
    ALL_ACCESS,
    ALL_PATHS,
    EVERYTHING,
    FOR_CERTIFICATES,
    GRANTABLE_ENTITIES,
    PATHS,
    Hints,
    Needs,
)
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import IN_PROJECT, TYPES, find_type, type_named
from lxauth.text.notes import Note
from lxauth.words.phrase import SUBJECT_KEYS, Phrase, is_key, parse_phrase, split_keys
from lxauth.words.tasks import tasks_on

if TYPE_CHECKING:
    from lxauth.access.paths.further import Topic
    from lxauth.activity.denials.following import Follower
    from lxauth.activity.denials.report import Denials
    from lxauth.app.activity import Activity
    from lxauth.app.admin import Admin
    from lxauth.app.audit import PolicySource
    from lxauth.app.directory import Directory
    from lxauth.policy.export import Exported
    from lxauth.questions.audit.report import Report
    from lxauth.questions.diff.difference import Difference
    from lxauth.questions.entitlements import EntitlementRow
    from lxauth.questions.paths import Paths
    from lxauth.questions.reach import Reach
    from lxauth.questions.review.answer import Review
    from lxauth.questions.tree.trees import Tree
    from lxauth.questions.used_by import UsedBy
    from lxauth.questions.verify import Verification
    from lxauth.questions.who import Holders
    from lxauth.questions.why.candidates import Candidate
    from lxauth.questions.why.explanation import Explanation

_COMPARED = ALL_ACCESS | PATHS | Needs(frozenset({"instance_backup"}), trust_tokens=True)
"""What is read of both sides of a comparison, for its gains, losses and risks."""
_FOR_FIXES = (
    "lxauth.lxd.database.configs",
    "lxauth.questions.why.fixes",
    "lxauth.questions.why.advice",
    "lxauth.questions.why.explanation",
)
"""The modules that finding the fixes of a denial needs. They are imported while LXD runs the statement."""


class Inspector:
    """Answers questions about a server or a snapshot. Get it from `connect`, `open_snapshot` or `open_demo`.

    It answers from what it has read, until `refresh`.
    """

    def __init__(self, session: Session, named_project: str | None = None) -> None:
        self.session = session
        self._named_project = named_project

    def __enter__(self) -> Inspector:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections to LXD and to any OpenFGA store."""
        self.session.close()

    def refresh(self) -> None:
        """Forget all that was read, so that the next question reads the server again."""
        self.session.forget()

    @property
    def source(self) -> str:
        """Return where the facts come from, in words: a remote with its address, or a snapshot with its date."""
        return self.session.source.description

    @property
    def admin(self) -> Admin:
        """Return the methods that preview and make changes."""
        from lxauth.app.admin import Admin

        return Admin(self.session)

    @property
    def directory(self) -> Directory:
        """Return the methods that list and show groups, identities and permissions."""
        from lxauth.app.directory import Directory

        return Directory(self.session)

    @property
    def activity(self) -> Activity:
        """Return the methods that record the server's events and read a recording."""
        from lxauth.app.activity import Activity

        return Activity(self.session)

    def check(
        self, question: Words, *, script: str | Path | None = None, variables: Mapping[str, str] | None = None
    ) -> Decision:
        """Decide whether a subject may do something. The question is words, an `lxc` command or a line of LXD's log.

        With the path of a `script`, the question is the subject alone. `variables` are the script's.
        """
        notes: tuple[Note, ...] = ()
        if parsed_script := script_at(script, variables):
            asked = question_about_script(as_words(question), parsed_script)
        elif logged := question_in_log_line(question):
            words, notes = logged
            asked = parse_question(words)
        else:
            asked = parse_question(as_words(question, has_subject=True))
        session = self.session.for_question(asked.about)
        decision = session.ask(self._needs_of_check(asked), lambda context: decide(context, context.question(asked)))
        return with_notes(_resolve_unknown(session, asked, decision), notes)

    def check_many(self, questions: Sequence[str], notes: bool = True) -> list[Decision | UsageError]:
        """Decide many questions with one reading of the server. A bad question gives its error as its answer."""
        from lxauth.app.batch import check_lines

        return check_lines(self.session, questions, notes)

    def line_words(self, line: str) -> list[str]:
        """Return the question in a line of `check_many` as the words that `check` and `why` take."""
        from lxauth.app.batch import line_words

        return line_words(self.session, line)

    def shown_line(self, line: str) -> str:
        """Return a line of `check_many` without what may be secret. It still asks the same question."""
        from lxauth.actions.echo import shown_question

        return shown_question(line, self.session.lxc_config)

    def checker(
        self,
        subject: str,
        type: str,
        entitlement: str,
        idp_groups: Sequence[str] | None = None,
        token: Literal["valid"] | None = None,
    ) -> Callable[[Entity], Verdict]:
        """Return a function that gives the subject's verdict for the entitlement on any entity of the type.

        All entities together cost about as much as one question.
        """
        phrase = Phrase(type_named(type), None, entitlement, {})
        claim = None if idp_groups is None else ",".join(idp_groups)
        if token is not None:
            split_keys([f"token={token}"])  # It raises the usual error for any other value.
        needs = needs_of(phrase)

        def validate(context: Context) -> None:
            """Raise the usual error for an unknown subject or entitlement."""
            context.actor(subject, claim)
            checked_entitlement(context.model, phrase)

        self.session.ask(needs, validate)

        def verdict_on(entity: Entity) -> Verdict:
            """Return whether the subject has the entitlement on this entity."""
            if entity.type != phrase.type:
                raise UsageError(f"this checker is for type {phrase.type}, not for {entity}")

            def question(context: Context) -> Verdict:
                """Judge the entity by the subject's list of all such entities, which the authorizer keeps."""
                action = action_on(context.names, Target(entity), entitlement, {})
                actor = context.actor(subject, claim, token)
                verdict = judge(context, actor, action, context.authorizer.holds_by_list)
                return with_token_doubt(actor, verdict)

            return self.session.ask(needs, question)

        return verdict_on

    def entities(self, type: str) -> list[Entity]:
        """Return all entities of a type that the caller can see."""
        name = type_named(type)
        return self.session.ask(Needs(frozenset({name})), lambda context: list(context.state.inventory[name]))

    def why(
        self,
        question: Words = (),
        fixes: bool = True,
        *,
        script: str | Path | None = None,
        variables: Mapping[str, str] | None = None,
        activity: str | Path | None = None,
    ) -> Explanation:
        """Decide a question as `check` does, and explain the verdict. With `fixes`, add ways to lift a refusal.

        A question with no subject is about the caller. With the path of a recording as `activity`, the first fix puts
        back what was lost.
        """
        notes: tuple[Note, ...] = ()
        if parsed_script := script_at(script, variables):
            words = as_words(question)
            if all(map(is_key, words)):
                words = ["me", *words]
            asked = question_about_script(words, parsed_script)
        elif logged := question_in_log_line(question):
            words, notes = logged
            asked = parse_question(words)
        else:
            words = self._with_subject(question)
            require_more_than_subject(words)
            asked = parse_question(words)
        session = self.session.for_question(asked.about)
        needs = session.with_path_facts(initial_needs([asked.about]), _FOR_FIXES if fixes else ())

        def explained(context: Context) -> Explanation:
            """Look up the question's names, and return its verdict with the grants that give it or are missing."""
            from lxauth.questions.why.explanation import explain

            return explain(context, context.question(asked))

        explanation = session.ask(needs, explained)
        is_stopped = explanation.decision.verdict is Verdict.DENIED or explanation.has_further_needs
        find_lost = _lost_access_finder(activity)
        if fixes and is_stopped and PROBE not in notes:
            without_fixes = explanation

            def fixed(context: Context) -> Explanation:
                """Add the fixes to the explanation."""
                from lxauth.questions.why.explanation import with_fixes

                resolved = context.question(asked)
                return with_fixes(context, resolved, without_fixes, find_lost(context, resolved))

            explanation = session.ask(Needs(hints=Hints(read_ahead=True)), fixed)
        decision = _resolve_unknown(session, asked, explanation.decision)
        return explanation._replace(decision=with_notes(decision, notes))

    def denials(
        self,
        subject: str | Sequence[str] | None = None,
        log: str | Path | Sequence[str | Path] | None = None,
        activity: str | Path | None = None,
        days: float | None = None,
    ) -> Denials:
        """Return what LXD refused, from saved logs, a recording, or else this host's journal.

        With a subject, only that subject's denials are returned, and they come with fixes. The subject may be a list,
        with `idp_groups=...` after its name.
        """
        from lxauth.activity.denials.past import read_denials

        return read_denials(self.session, self.why, subject, log, activity, days)

    def follow_denials(
        self, subject: str | Sequence[str] | None = None, tell: Callable[[str], None] | None = None
    ) -> Follower:
        """Return a follower that yields each new denial: iterate over it in a `with` block.

        `tell` is called with a line when a cluster member is listened to.
        """
        from lxauth.activity.denials.following import Follower

        return Follower(self.session, self.why, subject, tell or (lambda _: None))

    def who(
        self,
        about: Words = (),
        skip_admins: bool = False,
        *,
        script: str | Path | None = None,
        variables: Mapping[str, str] | None = None,
    ) -> Holders:
        """Return the subjects that have an entitlement on an entity, or that may run a command or a script."""
        from lxauth.access.paths.further import held_entity
        from lxauth.app.further import ask_with_path_notes
        from lxauth.questions.who import who

        asked = read_about(about, script, variables)
        session = self.session.for_question(asked)

        def question(context: Context) -> tuple[Holders, Topic]:
            """List the holders."""
            holders = who(context, _actions(context, asked), skip_admins)
            sure = {row.subject for row in holders.rows if row.verdict is Verdict.ALLOWED}
            return holders, held_entity(context, holders.entity, sure)

        return ask_with_path_notes(session, initial_needs([asked]), question, FOR_CERTIFICATES)

    def reach(self, subject: str, about: Words = ()) -> Reach:
        """Return the entities that a subject has rights on, as `lxauth list` does.

        `about` is `[TYPE [ENTITLEMENT]] [key=value ...]`.
        """
        from lxauth.app.further import ask_with_path_notes
        from lxauth.questions.reach import reach

        positional, keys = split_keys(as_words(about))
        phrase = None
        if positional:
            key_words = [f"{key}={value}" for key, value in keys.items()]
            phrase = parse_phrase([*positional, *key_words], named=False)
        if self._named_project:
            keys = {"project": self._named_project} | keys

        def question(context: Context) -> tuple[Reach, Topic]:
            """List what the subject can reach: of the phrase's type, or of all types."""
            actor = context.actor(subject, keys.get("idp_groups"), keys.get("token"))
            if phrase is None:
                listed = reach(context, actor, None, None, keys)
            else:
                listed = reach(context, actor, phrase.type, _listed_entitlement(context, phrase), keys)
            return listed, actor

        return ask_with_path_notes(self.session, needs_of(phrase) if phrase else GRANTABLE_ENTITIES, question)

    def tree(self, about: Words, skip_admins: bool = False) -> Tree:
        """Return a tree of a subject's groups and grants, or of who has access to an entity.

        `about` is `SUBJECT`, or `TYPE [NAME] [ENTITLEMENT]`. A word that could be either is a type.
        """
        from lxauth.access.paths.further import held_entity
        from lxauth.app.further import ask_with_path_notes
        from lxauth.questions.tree.trees import entity_tree, subject_tree

        words = as_words(about)
        if not words or _starts_entity(words[0]):
            asked = parse_about(words)
            session = self.session.for_question(asked)

            def entity_question(context: Context) -> tuple[Tree, Topic]:
                """Draw who has access to the entity."""
                actions = _actions(context, asked)
                tree = entity_tree(context, actions, skip_admins)
                drawn = {branch.label for branch in tree.root.walk() if not branch.faint}
                return tree, held_entity(context, actions[0].target.entity, drawn)

            return ask_with_path_notes(session, initial_needs([asked]), entity_question)
        extra_words, keys = split_keys(words[1:])
        if extra_words and not find_type(extra_words[0]):
            type_named(words[0])  # More words follow, so the first is a misspelt type.
        if extra_words or keys.keys() - {*SUBJECT_KEYS}:
            raise UsageError("`tree` takes a subject or an entity, not both", "for both, use `lxauth why`")

        def subject_question(context: Context) -> tuple[Tree, Topic]:
            """Return the tree of the subject's groups and grants, with the subject for the note on paths."""
            actor = context.actor(words[0], keys.get("idp_groups"), keys.get("token"))
            return subject_tree(context, actor), actor

        return ask_with_path_notes(self.session, Needs(), subject_question)

    def paths(self, about: Words) -> Paths:
        """Return the paths by which subjects can get more than they hold, each with the change that closes it.

        `about` is a `SUBJECT`, a target (`server`, or a project, instance or volume), or both.
        """
        from lxauth.app.paths import read_paths

        return read_paths(self.session, as_words(about), self._named_project)

    def used_by(self, about: Words, subject: str | None = None, all: bool = False) -> UsedBy:
        """Return what uses an entity, given as `TYPE NAME`, or with `all` what uses each entity of a `TYPE`.

        With a subject, each entry says whether LXD shows it to them.
        """
        from lxauth.questions.used_by import require_used_by_list, used_by

        phrase = parse_phrase(as_words(about), named=not all)
        require_used_by_list(phrase.type)
        if phrase.entitlement or (all and phrase.name):
            extra = phrase.entitlement or phrase.name
            raise UsageError(f"too many words: `{extra}`", "give TYPE NAME, or TYPE with `--all`")
        for key in SUBJECT_KEYS:
            if key in phrase.keys and subject is None:
                raise UsageError(f"`{key}=` needs a subject", "name one with `--as`")
        project = phrase.keys.get("project", self._named_project)

        def question(context: Context) -> UsedBy:
            """List the users of the named entity, or of all entities of the type."""
            idp_groups, token = phrase.keys.get("idp_groups"), phrase.keys.get("token")
            actor = context.actor(subject, idp_groups, token) if subject is not None else None
            targets = _all_targets(context, phrase, project) if all else [context.names.target(phrase)]
            return used_by(context, phrase.type, targets, actor)

        needs = Needs(used_by=frozenset({phrase.type}), hints=Hints(await_used_by_entity=not all))
        return self.session.ask(needs, question)

    def entitlements(self, type: str | None = None) -> list[EntitlementRow]:
        """Return the entitlements that the server offers, with what each means: of a type, or of all types."""
        from lxauth.questions.entitlements import entitlement_rows

        name = type_named(type) if type else None
        return self.session.ask(Needs(), lambda context: list(entitlement_rows(context.names, name)))

    def audit(
        self,
        ignore: Sequence[str] = (),
        expiring_days: int = 30,
        *,
        policy: PolicySource | None = None,
        skip_missing: bool = False,
    ) -> Report:
        """Run the audit's rules on the server's access, and return the findings.

        Each of `ignore` is `RULE` or `RULE:SUBJECT`. With a `policy`, its boundaries are checked, and the findings that
        it accepts are set apart. With `skip_missing`, a name in it that does not exist is only a warning.
        """
        from lxauth.app.audit import read_audit

        return read_audit(self.session, ignore, expiring_days, policy, skip_missing)

    def diff(self, earlier: Inspector) -> Difference:
        """Return what changed in access since an earlier snapshot of this server, and who gained or lost by it."""
        from lxauth.questions.diff.difference import diff

        if not isinstance(earlier, Inspector):
            raise UsageError("`diff` takes an inspector", "get one from `open_snapshot(path)`")
        return self.session.ask_beside(earlier.session, _COMPARED, lambda new, old: diff(old, new, new.remote))

    def compare(self, other: Inspector) -> Difference:
        """Return the changes of groups, grants, members and mappings that would make this server like the other."""
        from lxauth.questions.diff.servers import compare

        return self.session.ask_beside(other.session, _COMPARED, compare)

    def review(
        self,
        project: str | None = None,
        *,
        since: Inspector | None = None,
        activity: str | Path | None = None,
        policy: PolicySource | None = None,
    ) -> Review:
        """Return who can do what in each project, or in the named project alone.

        `since` adds the changes since that snapshot, and `activity` adds last use from that recording. A `policy` does
        to the findings what it does in `audit`.
        """
        from lxauth.app.review import read_review, with_changes_since

        if since is not None and not isinstance(since, Inspector):
            raise UsageError("`since` takes an inspector", "get one from `open_snapshot(path)`")
        review = read_review(self.session, project, activity, policy)
        if since is None:
            return review
        return with_changes_since(review, self.diff(since), since.session, self.session)

    def export(self) -> Exported:
        """Return the server's groups, grants, members and mappings as a policy, with the server's boundary."""
        from lxauth.policy.export import export

        return self.session.ask(self.session.with_path_facts(ALL_PATHS), export)

    def verify(self) -> Verification:
        """Compare lxauth's verdicts on the caller with the rights that LXD reports, and return the differences."""
        from lxauth.session.verify import verify

        return verify(self.session)

    def snapshot_text(self) -> tuple[State, str]:
        """Read everything from the source, and return the state and the text of its snapshot."""
        from lxauth.state.snapshot import dumps

        return self.session.ask(EVERYTHING, lambda context: (context.state, dumps(context.state)))

    def save_snapshot(self, path: str | Path, *, force: bool = False) -> State:
        """Write a snapshot of everything to a file, and return the state that it holds.

        A file there that is neither empty nor a snapshot is replaced only with `force`.
        """
        from lxauth.app.snapshot_file import SNAPSHOT_FILE
        from lxauth.text.destination import Destination

        destination = Destination(path, SNAPSHOT_FILE, force)
        state, text = self.snapshot_text()
        destination.write(text)
        return state

    def _with_subject(self, question: Words) -> list[str]:
        """Return the question's words, with `me` put in front unless they start with a subject."""
        words = as_words(question, has_subject=True)
        if not lacks_subject(words):
            return words
        # A subject may have the name of a type or a command, and then a whole question follows it.
        following = words[1:]
        is_question = following and (_starts_entity(following[0]) or is_pasted(following))
        if is_question and self.session.ask(Needs(), lambda context: context.subjects.exists(words[0])):
            return words
        return ["me", *as_words(question)]

    def _needs_of_check(self, asked: ParsedQuestion) -> Needs:
        """Return what `check` must read for a question, with a hint if the entities of one project would do."""
        about = asked.about
        needs = initial_needs([about])
        if not isinstance(about, Phrase) or about.type not in IN_PROJECT or about.entitlement in tasks_on(about.type):
            return needs
        type = TYPES[about.type]
        may_be_borrowed = bool(type.flag)
        if may_be_borrowed or type.parent != "project" or "id" in about.keys:
            return needs
        project = about.keys.get("project", self.session.project)
        return replace(needs, hints=Hints(only_project=project))


def _resolve_unknown(session: Session, asked: ParsedQuestion, decision: Decision) -> Decision:
    """Return the decision, with LXD's own answer in place of an unknown verdict where LXD can be asked."""
    if decision.verdict is not Verdict.UNKNOWN:
        return decision
    from lxauth.session.own_rights import ask_lxd_if_unknown

    return ask_lxd_if_unknown(session, asked, decision)


def _starts_entity(word: str) -> bool:
    """Return whether a word can begin the name of an entity: it is a type or a URL."""
    return bool(find_type(word)) or word.startswith("/")


def _actions(context: Context, about: Phrase | Pasted) -> list[Action]:
    """Return the action that is asked about or, if no entitlement is named, an action for each that the type has."""
    if isinstance(about, Pasted) or about.entitlement:
        return [context.action(about)]
    entitlements = context.model.entitlements(about.type)
    if not entitlements:
        return [context.action(about._replace(entitlement=None))]
    return [context.action(about._replace(entitlement=entitlement)) for entitlement in entitlements]


def _listed_entitlement(context: Context, phrase: Phrase) -> str | None:
    """Return the entitlement to list for a type: the phrase's, else `can_view`, else None for all that it has."""
    offered = context.model.entitlements(phrase.type)
    if phrase.entitlement is None and "can_view" not in offered:
        # It raises the usual error for a type that has no entitlements.
        checked_entitlement(context.model, phrase._replace(entitlement=next(iter(offered), None)))
        return None
    return checked_entitlement(context.model, phrase._replace(entitlement=phrase.entitlement or "can_view"))


def _all_targets(context: Context, phrase: Phrase, project_name: str | None) -> list[Target]:
    """Return every entity that fits the phrase's type and keys, in a project or in all, sorted by project and name."""
    from lxauth.words.names import entities_by_project, filter_by_keys, require_known_keys

    require_known_keys(context.names, phrase.type, phrase.keys)
    project = context.names.project(project_name).entity if project_name else None
    targets = []
    for entities, through in entities_by_project(context.names, phrase.type, project):
        targets += [Target(entity, through) for entity in filter_by_keys(entities, phrase.keys)]
    return sorted(targets, key=lambda target: (target.entity.project, target.entity.key))


def _lost_access_finder(activity: str | Path | None) -> Callable[[Context, Question], Candidate | None]:
    """Read a recording, and return the function that finds in it what a subject lost. With none, that finds nothing."""
    if activity is None:
        return lambda context, question: None
    from lxauth.activity.history.lost import lost_access
    from lxauth.activity.recording.file import read_recording
    from lxauth.activity.recording.rows import TABLES_OF_CHANGES

    return partial(lost_access, read_recording(activity, TABLES_OF_CHANGES))
