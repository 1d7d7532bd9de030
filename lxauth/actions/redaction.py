"""What an answer repeats of a command or a request: the words that a verdict can turn on, and nothing else.

Every table here lists what is shown. So a new flag, setting or field is hidden until it is added.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence

from lxauth.simulation.lxc.aliases import expand_alias
from lxauth.simulation.lxc.syntax import SETTINGS_SLOT, BadLine, ParsedLine, parse_line
from lxauth.simulation.lxc.table import command_tree
from lxauth.simulation.restrictions.project import matches
from lxauth.simulation.restrictions.table import GUARDS
from lxauth.text.spelling import HIDDEN, without_credentials
from lxauth.words.placeholders import extent_of

_FLAGS = frozenset(
    """action alias allocate auth-group auth-type columns compression console destination-target disk-volumes expiry
    format group loglevel mode name network profile project projects protocol registry request role storage target
    target-project timeout type""".split()  # noqa: SIM905
)
"""The flags whose values are shown."""
_SETTINGS = (
    *(key for guard in GUARDS if guard.when for key in guard.keys),
    *("features.*", "limits.*", "raw.idmap", "replica.*", "restricted", "restricted.*", "size", "size.state"),
    *("cluster", "destination", "dns.zone.*", "location", "network", "nictype", "parent", "path", "pool", "project"),
    *("security.acls", "shift", "source", "source.snapshot", "source.type", "type"),
    *(f"ipv{n}.{key}" for n in (4, 6) for key in ("address", "nat", "nat.address", "routes.external")),
)
"""The keys of settings and of devices whose values are shown. A final `*` stands for any ending."""
_FIELDS = frozenset(
    """action alias architecture auth_groups destination fingerprint groups image_registry instance_type listen_address
    location members mode name pool profiles project projects protocol restore server source target target_network
    target_project type url""".split()  # noqa: SIM905
)
"""The fields of a request's body whose values are shown."""
_PARAMETERS = ("all-projects", "force", "project", "recursion", "target", "type")
"""The parameters of a URL whose values are shown."""
_FREE_ARGUMENTS = {("alias add", "COMMAND"), ("remote add", "ADDRESS")}
"""A command, and a place in its usage that takes any text. An address may be a token."""
_IS_PROGRAM = re.compile(r"[\w./+-]+").fullmatch
_NO_NAMES = ("FILTER", "KEY", "REMOTE:", "TYPE")
"""The places in a command's usage that take no entity's name, so that a word with `=` there is a setting."""
_IS_SETTING = re.compile(r"([\w-]+\.[\w.-]+|[A-Z][A-Z\d_]*)=").match
"""Finds a setting or a variable that has slipped into the place of a name."""
_IS_KEY = re.compile(r"[^\s=]+").fullmatch


def shown_words(words: Sequence[str], aliases: Mapping[str, str]) -> list[str]:
    """Return the words after `lxc`, with `***` in place of each value that no verdict depends on."""
    try:
        expanded, _ = expand_alias(words, aliases)
        line = parse_line(command_tree(), expanded)
    except BadLine as fault:
        understood = list(fault.words or words[:1])
        return understood if len(understood) >= len(words) else [*understood, HIDDEN]
    shown = _shown_line(line, expanded)
    if expanded != list(words):
        shown = _shown_before_expansion(words, expanded, shown, aliases)
    if line.node.name == "exec":  # Not even the number of the program's arguments matters.
        while shown[-2:] == [HIDDEN, HIDDEN]:
            shown.pop()
    return shown


def _shown_before_expansion(
    typed: Sequence[str], expanded: Sequence[str], shown_expanded: Sequence[str], aliases: Mapping[str, str]
) -> list[str]:
    """Return the typed words of a command that uses an alias, each redacted as it is in the expanded command.

    A word that is neither in the expansion nor in an alias's name is hidden.
    """
    alias_words = {word for name in (*aliases, "shell") for word in name.split(" ")}
    redacted = {word: text for word, text in zip(expanded, shown_expanded, strict=True) if word != text}
    shown = []
    for word in typed:
        is_known = word in expanded or word in alias_words
        shown.append(redacted.get(word, word) if is_known else HIDDEN)
    return shown


def _shown_line(line: ParsedLine, words: Sequence[str]) -> list[str]:
    """Return the words of a parsed command line, one for one, with their arguments and flags' values redacted."""
    shown = list(words)
    arguments = iter(_shown_arguments(line))
    for index, flag, value in line.parts:
        if flag is None:
            shown[index] = next(arguments)
        elif flag.takes_value and value != flag.implied:
            shown[index] = words[index].removesuffix(value) + _shown_flag_value(flag.name, value)
    return shown


def _shown_flag_value(flag: str, value: str) -> str:
    """Return a flag's value, with all hidden that no verdict depends on."""
    if flag in _FLAGS:
        return without_credentials(value)
    if flag == "config":
        return _shown_pair(value)
    if flag == "device":
        device, comma, setting = value.partition(",")
        return f"{device},{_shown_pair(setting)}" if comma and "=" not in device else _hidden(value)
    if flag == "env":
        name, equals, text = value.partition("=")
        return f"{name}={_hidden(text)}" if equals and _IS_KEY(name) else _hidden(value)
    if flag == "data":
        return shown_json(value)
    return _hidden(value)


def _shown_arguments(line: ParsedLine) -> list[str]:
    """Return a command's positional arguments, each redacted by its place in the command's usage."""
    command, slots = line.node.name, line.slots
    settings = [word for word, slot in zip(line.arguments, slots, strict=True) if slot == SETTINGS_SLOT]
    shown_settings = iter(_shown_settings(settings))
    shown = []
    for index, (word, slot) in enumerate(zip(line.arguments, slots, strict=True)):
        if slot == SETTINGS_SLOT:
            shown.append(next(shown_settings))
        elif slot in ("", "VALUE") or ((command, slot) in _FREE_ARGUMENTS and "://" not in word):
            shown.append(_hidden(word))
        elif (command, slot) == ("exec", "COMMAND"):
            shown.append(word if index == 1 and _IS_PROGRAM(word) else HIDDEN)
        elif command == "query":
            shown.append(shown_url(word))
        elif _IS_SETTING(word) or ("=" in word and "://" not in word and (slot in _NO_NAMES or settings)):
            shown.append(_shown_pair(word))
        else:
            shown.append(without_credentials(word))
    return shown


def _shown_settings(words: Sequence[str]) -> list[str]:
    """Return the words `KEY VALUE`, or `KEY=VALUE ...`, with each value hidden that no verdict depends on."""
    if len(words) == 2 and "=" not in words[0]:
        return [words[0], _shown_value(*words)]
    return [_shown_pair(word) for word in words]


def _shown_pair(word: str) -> str:
    """Return `KEY=VALUE` with the value hidden unless a verdict can depend on it. Any other word is hidden whole."""
    key, equals, value = word.partition("=")
    return f"{key}={_shown_value(key, value)}" if equals and _IS_KEY(key) else _hidden(word)


def _shown_value(key: str, value: str) -> str:
    """Return a setting's value if a verdict can depend on that key, and else hide it."""
    if any(matches(pattern, key) for pattern in _SETTINGS):
        return without_credentials(value)
    return _hidden(value)


def _hidden(value: str) -> str:
    """Return `***` in place of the value, unless it can hold no secret.

    An empty value unsets, `-` is read from standard input, and an unknown one shows only its variable.
    """
    return value if value in ("", "-") or extent_of(value) else HIDDEN


def shown_url(url: str) -> str:
    """Return a URL of LXD's API with its credentials hidden, and each parameter that no verdict depends on."""
    address, mark, query = url.partition("#")[0].partition("?")
    parameters = map(_shown_parameter, query.split("&"))
    return without_credentials(address) + mark + "&".join(parameters)


def _shown_parameter(parameter: str) -> str:
    """Return one `KEY=VALUE` of a URL's query, with the value hidden unless a verdict can depend on it."""
    key, equals, value = parameter.partition("=")
    if not equals:
        return _hidden(key)
    if key in _PARAMETERS:
        return parameter
    return f"{key}={_hidden(value)}"


def shown_json(text: str) -> str:
    """Return a request's JSON body, with each value hidden that no verdict depends on."""
    try:
        body = json.loads(text)
        shown = json.dumps(_shown_field("", body), ensure_ascii=False)
    except (ValueError, RecursionError):
        return _hidden(text)
    if not isinstance(body, dict):
        return HIDDEN
    return text if json.loads(shown) == body else shown


def _shown_field(name: str, value: object, is_setting: bool = False) -> object:
    """Return a JSON value with the strings hidden that no verdict depends on, and with every number as 0."""
    if isinstance(value, dict):
        holds_settings = is_setting or name.lower() in ("config", "devices", "environment", "properties")
        return {key: _shown_field(key, item, holds_settings) for key, item in value.items()}
    if isinstance(value, list):
        return [_shown_field(name, item, is_setting) for item in value]
    if not isinstance(value, str):
        return value if value is None or isinstance(value, bool) else 0
    if is_setting:
        return _shown_value(name, value)
    if name.lower() not in _FIELDS:
        return _hidden(value)
    return shown_url(value) if value.startswith("/1.0") else without_credentials(value)
