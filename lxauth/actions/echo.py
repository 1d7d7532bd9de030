"""Repeats the line of a question without what may be secret, and so that it still asks the same."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress

from lxauth.actions.pasted import Pasted
from lxauth.actions.question import as_words, parse_question
from lxauth.actions.redaction import shown_json, shown_url, shown_words
from lxauth.errors import UsageError
from lxauth.simulation.lxc.aliases import expand_alias
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.simulation.shell.calls import LxcCall, Surroundings
from lxauth.simulation.shell.script import Script
from lxauth.text.spelling import HIDDEN, shell_words, without_credentials
from lxauth.words.phrase import is_key, split_line
from lxauth.words.placeholders import command_line

_TOKEN = re.compile(r"""[^\s;&|()<>'"\\]+""")
_HARMLESS = {"--", "$", "%", "true", "sudo", "/dev/null", "1", "2"}
_IS_NAME = re.compile(r"--$|\w[\w@./+-]*(:\w[\w@./+-]*)?$|/1\.0[\w@./:+%-]*(\?project=[\w.-]*)?$").match
_REST = f"({HIDDEN})"
"""Stands for the rest of a faulty line. With its brackets, the line is faulty when it is read back, too."""
_MOST_NAMES = 4
"""How many positional words a question has at most: a subject, a type, a name and an entitlement."""


def shown_question(line: str, lxc_config: Callable[[], LxcConfig]) -> str:
    """Return a question's line for output: as it was typed if nothing in it may be secret, and else redacted.

    The redacted line asks the same question.
    """
    try:
        words = as_words(line, has_subject=True)
        question = parse_question(words)
        if re.match(r"\w+=|.*:$", question.subject):  # It is a variable or a label, before a secret.
            return _REST
        if isinstance(question.about, Pasted):
            keys = {"project": question.about.project, "idp_groups": question.idp_groups, "token": question.token}
            key_words = [f"{key}={value}" for key, value in keys.items() if value is not None]
            shown = f"{shell_words([question.subject, *key_words])} {_shown_pasted(question.about, lxc_config())}"
        else:
            redacted = [shown_url(word) if "/1.0" in word else without_credentials(word) for word in words]
            return line if redacted == words else shell_words(redacted)
    except UsageError:
        return _harmless_start(line)
    is_harmless = line.isprintable() and set(_TOKEN.findall(line)) <= _HARMLESS.union(_TOKEN.findall(shown))
    return line if is_harmless else shown


def _shown_pasted(pasted: Pasted, config: LxcConfig) -> str:
    """Return a pasted script or request as one line, without what may be secret."""
    if pasted.script:
        return "; ".join(_shown_commands(pasted.script, config))
    assert pasted.request
    url = shown_url(pasted.url)
    words = [pasted.request.method, url]
    if pasted.body:
        words.append(shown_json(pasted.body))
    project = pasted.request.query.get("project")
    if project and "project=" not in url:
        words.append(f"project={project}")
    return shell_words(words)


def _shown_commands(script: Script, config: LxcConfig) -> Iterator[str]:
    """Yield the script's `lxc` commands without what may be secret, and a last one for any unreadable lines."""
    calls, unreadable = script.trace(config)
    if not calls and not unreadable:
        raise UsageError("there is no command to repeat")
    previous = None
    for call in calls:
        text = _shown_command(call, config)
        if (call.line, text) != previous:  # The same command may find several configurations.
            yield _in_surroundings(text, call.surroundings) if len(calls) > 1 else text
        previous = call.line, text
    if unreadable:
        yield f"env \"$PROGRAM\" lxc '{HIDDEN}'"  # Just as little can be said of this.


def _shown_command(call: LxcCall, config: LxcConfig) -> str:
    """Return one `lxc` command without what may be secret, with its `LXC_REMOTE` and a mark if it reads input."""
    words, aliases = list(call.words), config.changed_by(call.changes).aliases
    if call.changes.aliases:  # The command that added one is hidden.
        with suppress(BadLine):
            words, _ = expand_alias(words, aliases)
    text = command_line(["lxc", *shown_words(words, aliases)])
    if call.changes.remote_variable:
        text = f"LXC_REMOTE={command_line([call.changes.remote_variable])} {text}"
    return f"{text} < FILE" if call.surroundings.has_input else text


def _in_surroundings(command: str, around: Surroundings) -> str:
    """Wrap the command in the least shell syntax that makes it as conditional, repeated or tested as it was."""
    if around.is_tested:
        command = f"{command} || true"
    if around.is_repeated:
        return f"while ...; do {command}; done"
    return f"if ...; then {command}; fi" if around.is_conditional else command


def _harmless_start(line: str) -> str:
    """Return the names at the start of a line that is not understood, with the rest hidden, since it may be secret."""
    try:
        words = split_line(line)
    except UsageError:
        words = [word.strip("'\"") for word in line.split()]
    positional = [word for word in words if not is_key(word)]
    names = positional[: _MOST_NAMES + words.count("--")]
    kept = []
    for word in words:
        if not (is_key(word) or (word in names and _IS_NAME(word))):
            break
        kept.append(word)
    if kept == words and "#" not in line:
        return line
    return f"{shell_words(kept)} {_REST}".lstrip()
