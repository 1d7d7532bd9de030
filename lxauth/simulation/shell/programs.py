"""Recognises programs and prompts in shell text, without parsing it.

The programs that matter are `lxc`, those that run another command, and those that only talk about one. A prompt is what
a terminal put before each command of text that was copied from it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from lxauth.simulation.shell.syntax import BadScript, Literal, Word
from lxauth.words.placeholders import Extent, NotKnown, has_unknown, unknown_value

_LXC_NAMES = ("lxc", "lxd.lxc", "lxc.exe")
_SHELLS = frozenset({"ash", "bash", "dash", "ksh", "sh", "zsh"})
DASHES = (Literal("--"),)
HANDS_LXC_ON = "it hands `lxc` to another program"
_ASSIGNMENT = re.compile(r"[A-Za-z_]\w*=", re.ASCII).match
_MENTION = re.compile(r"""(?:^|[\s;&|(`'"={!\\]|bin/)(?:lxd\.)?lxc(?:\.exe)?(?:$|[\s;&|)`'"<>])""").search
_LOOK_ALIKES = {
    "\u2018\u2019\u201a\u201c\u201d\u201e": "curly quotes",
    "\u00a0\u202f": "a no-break space",
    "\u2013\u2014": "a long dash",
}
"""The characters that a word processor puts for a quote, a space or a dash, and how a message names them."""
_LOOK_ALIKE = re.compile(f"[{''.join(_LOOK_ALIKES)}]")
NEVER_RUN_ARGUMENTS = frozenset(
    """: [ apt apt-get awk cat cd chmod chown cp cut dnf dpkg echo egrep false fgrep file grep gzip hash head ln logger
    ls man mkdir mv pgrep pidof printf readlink realpath rm sed sleep sort stat tail tee test touch tr true type wc
    whereis which""".split()  # noqa: SIM905
)
"""The programs for which `lxc` in an argument or in the input is only text."""


class _Wrapper(NamedTuple):
    """A program that runs the command which follows its own options."""

    options_with_value: str = ""
    """The options that take a value, with spaces between them."""
    operands: int = 0
    """How many words come between the options and the command."""
    idle_options: str = ""
    """The options with which it runs nothing."""
    changes_user: bool = False


_WRAPPERS = {
    "builtin": _Wrapper(),
    "chronic": _Wrapper(),
    "command": _Wrapper(idle_options="-v -V"),
    "doas": _Wrapper("-u -C", changes_user=True),
    "env": _Wrapper("-u -C --unset --chdir"),
    "exec": _Wrapper("-a"),
    "flock": _Wrapper("-E -w --conflict-exit-code --timeout --wait", operands=1),
    "ionice": _Wrapper("-c -n --class --classdata"),
    "nice": _Wrapper("-n --adjustment"),
    "nohup": _Wrapper(),
    "setsid": _Wrapper(),
    "stdbuf": _Wrapper("-e -i -o --error --input --output"),
    "sudo": _Wrapper(
        "-C -D -g -h -p -R -r -T -t -U -u --chdir --group --host --prompt --user",
        idle_options="-l --list",
        changes_user=True,
    ),
    "time": _Wrapper("-f -o --format --output"),
    "timeout": _Wrapper("-k -s --kill-after --signal", operands=1),
    "unbuffer": _Wrapper(),
    "xargs": _Wrapper("-a -d -E -I -L -n -P -s --arg-file --delimiter --max-args --max-chars --max-procs"),
}


class Unwrapped(NamedTuple):
    """A command without the programs that only start it, and what those programs do to it."""

    words: tuple[str, ...]
    environment: dict[str, str]
    """The variables that are set for it, as by `env NAME=VALUE`."""
    changes_user: bool = False
    is_fed_by_xargs: bool = False


def program_name(word: str) -> str:
    """Return the name of a program without its folder."""
    return word.rpartition("/")[2]


def is_lxc(word: str) -> bool:
    """Return whether the word names the `lxc` program, with or without a folder."""
    return program_name(word) in _LXC_NAMES and not word.startswith("/1.0/")


def mentions_lxc(text: str) -> bool:
    """Return whether `lxc` stands in the text as a program's name would."""
    return "lxc" in text and _MENTION(text) is not None


def starts_command(word: str) -> bool:
    """Return whether the word is a wrapper such as `sudo`, a shell or an assignment, after which `lxc` may be run."""
    return program_name(word) in _WRAPPERS or program_name(word) in _SHELLS or _ASSIGNMENT(word) is not None


def first_mention(text: str) -> int | None:
    """Return the offset of the character before the first `lxc` that stands as a program's name would, or None."""
    match = _MENTION(text)
    return match.start() if match else None


def inline_script(words: Sequence[str]) -> tuple[str, ...] | None:
    """Return the text that `sh -c` runs, and the words after it. None for any other command."""
    if program_name(words[0]) not in _SHELLS:
        return None
    runs_text = False
    waiting = list(words[1:])
    while waiting and waiting[0].startswith(("-", "+")):
        option = waiting.pop(0)
        if not option.startswith("--"):
            runs_text = runs_text or "c" in option
            if option.endswith(("o", "O")):  # As in `-o pipefail`.
                del waiting[:1]
    return tuple(waiting) if runs_text and waiting else None


def why_it_may_run_lxc(words: Sequence[str], line: int, is_fed_lxc: bool) -> str:
    """Return why a command other than `lxc` may run it all the same, or "" if there is no sign of that."""
    program = program_name(words[0])
    if not words[0].isascii():
        reject_look_alikes(words[0], line)
    if has_unknown(program):
        return NotKnown("the program that it runs", program).reason
    if mentions_lxc(words[0]):
        return "the name of its program has `lxc` in it, with other words"
    if program in (".", "source"):
        return "it reads in another file, whose commands and variables are not known"
    if program in _SHELLS or _may_be_script(words[0]):
        return "it may run another script, whose commands are not known"
    if program not in NEVER_RUN_ARGUMENTS and (is_fed_lxc or any(map(mentions_lxc, words[1:]))):
        return HANDS_LXC_ON
    return ""


def _may_be_script(path: str) -> bool:
    """Return whether a program may be a shell script: it ends in `.sh` or `.bash`, or is a local file with no dot."""
    folder, slash, name = path.rpartition("/")
    if name.endswith((".sh", ".bash")):
        return True
    if not slash or "." in name:
        return False
    is_installed = program_name(folder) in ("bin", "sbin") and not folder.startswith(("bin", "."))
    return not is_installed


def reject_unquoted_look_alikes(words: Sequence[Word], line: int) -> None:
    """Raise `BadScript` for a curly quote, no-break space or long dash outside quotes, in the words before any `--`."""
    for word in takewhile(lambda word: word != DASHES, words):
        for part in word:
            if isinstance(part, Literal) and not part.is_quoted and not part.text.isascii():
                reject_look_alikes(part.text, line)


def reject_look_alikes(word: str, line: int) -> None:
    """Raise `BadScript` if the text has a curly quote, a no-break space or a long dash. The message names which."""
    if match := _LOOK_ALIKE.search(word):
        name = next(name for characters, name in _LOOK_ALIKES.items() if match[0] in characters)
        reason = f"this has {name} (U+{ord(match[0]):04X}), which a shell takes as part of a word"
        raise BadScript(line, reason, "type it again with plain quotes, spaces and dashes")


def unwrap(words: tuple[str, ...]) -> Unwrapped:
    """Return the command that is run in the end, behind `sudo`, `env`, `timeout` and their like."""
    environment = {}
    changes_user = is_fed_by_xargs = False
    while words:
        if _ASSIGNMENT(words[0]):
            variable, _, value = words[0].partition("=")
            environment[variable] = value
            words = words[1:]
            continue
        program = program_name(words[0])
        if program not in _WRAPPERS:
            break
        wrapper = _WRAPPERS[program]
        options, command = _split_options(wrapper, words[1:])
        if any(map(mentions_lxc, (*options, *options.values()))):  # As in `env -S 'lxc list'`.
            break
        if options.keys() & wrapper.idle_options.split():
            command = ()
        if program == "xargs":
            is_fed_by_xargs = True
            command = _xargs_command(command, options)
        changes_user = changes_user or wrapper.changes_user
        words = command
    return Unwrapped(words, environment, changes_user, is_fed_by_xargs)


def _split_options(wrapper: _Wrapper, words: tuple[str, ...]) -> tuple[dict[str, str], tuple[str, ...]]:
    """Return the wrapper's options with their values, and the command after them."""
    options_with_value = wrapper.options_with_value.split()
    options = {}
    waiting = list(reversed(words))
    while waiting and waiting[-1].startswith("-"):
        word = waiting.pop()
        if word == "--":
            break
        if word.startswith("--"):
            option, _, value = word.partition("=")
        else:  # Of several letters, the first that takes a value has the rest of the word.
            end = next((index for index, letter in enumerate(word) if f"-{letter}" in options_with_value), 1)
            option, value = f"-{word[end : end + 1]}", word[end + 1 :]
        if option in options_with_value and not value and waiting:
            value = waiting.pop()
        options[option] = value
    return options, tuple(reversed(waiting))[wrapper.operands :]


def _xargs_command(command: tuple[str, ...], options: dict[str, str]) -> tuple[str, ...]:
    """Return the command as `xargs` runs it, with an unknown value for what `xargs` reads from its input."""
    for option in ("-I", "-i", "--replace"):
        if option in options:
            placeholder = options[option] or "{}"
            return tuple(word.replace(placeholder, unknown_value("$(xargs)")) for word in command)
    if not command:
        return ()
    return (*command, unknown_value("$(xargs)", Extent.UNQUOTED))


# Prompts

_USER_AND_HOST = r"(?:\([\w.-]+\) )?(?:\[[\w.-]+@[^\]\n]+\]|[\w.-]+@[\w.-]+(?::[^\s$#%]*| [~\w./-]+ )?|bash-[\d.]+)"
_THEMED = r"\u279c +\S+(?: git:\(\S+\))?(?: \u2717)?|PS [^>\n]*>"
_PROMPT = rf"(?:{_USER_AND_HOST}[$#%]|[$%\u276f]|\++|{_THEMED})"
"""The usual prompts. A `+` is what `set -x` puts before each command."""
_ROOT_PROMPT = r"#(?= (?:sudo )?lxc )"
"""Root's `#` before `lxc`. It is a comment, except among other prompts or where the text has nothing else."""
_FIRST_PROMPT = re.compile(rf"\s*{_PROMPT}(?: |$)|(?:\s*{_ROOT_PROMPT}[^\n]*$)+\s*\Z", re.MULTILINE)
_NO_COMMAND = re.compile(rf"^[ \t]*(?:{_PROMPT}|{_ROOT_PROMPT}|>) |^[+|].*[+|]$", re.MULTILINE)
"""A prompt, the `>` before a line that continues a command, or a line of a table that `lxc` printed."""


def starts_with_prompt(text: str) -> bool:
    """Return whether the text starts with a terminal's prompt, such as `$ ` or `user@host:~$ `."""
    return _FIRST_PROMPT.match(text) is not None


def without_prompts(text: str) -> str:
    """Return the text without its prompts and printed tables, if it starts with a prompt. Lines keep their numbers."""
    return _NO_COMMAND.sub("", text) if starts_with_prompt(text) else text
