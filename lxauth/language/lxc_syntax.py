"""Takes an `lxc` command line apart into the command, its arguments and its flags, as `lxc` does."""

from __future__ import annotations

from collections.abc import Collection, Mapping

Flags = Mapping[str, str]


class NotKnown(Exception):
    pass


def split_command(words: list[str], commands: Collection[tuple[str, ...]]) -> tuple[tuple[str, ...], list[str]]:
    """The command's own words, and the others. Global flags may come first."""
    name: tuple[str, ...] = ()
    flags: list[str] = []
    while words and name not in commands:
        word = words.pop(0)
        if word.startswith("-"):
            flags += [word, *([words.pop(0)] if word == "--project" and words else [])]
        elif any(known[: len(name) + 1] == (*name, word) for known in commands):
            name = (*name, word)
        else:
            raise NotKnown(f"`lxc {' '.join((*name, word))}` is not among its tasks")
    if name not in commands:
        raise NotKnown("the command is incomplete")
    return name, flags + words


def split_flags(words: list[str], known: str, command: str) -> tuple[list[str], Flags]:
    """The arguments, and the flags by long name. `known` is like `force,f timeout=`, where `=` marks a value."""
    spellings: dict[str, tuple[str, bool]] = {}
    for flag in known.split():
        long, _, short = flag.removesuffix("=").partition(",")
        spellings |= dict.fromkeys([f"--{long}", *([f"-{short}"] if short else [])], (long, flag.endswith("=")))
    arguments: list[str] = []
    flags: dict[str, str] = {}
    while words:
        word = words.pop(0)
        if word == "--":
            return arguments + words, flags
        if not word.startswith("-") or word == "-":
            arguments.append(word)
            continue
        spelling, value = word.partition("=")[::2] if word.startswith("--") else (word[:2], word[2:].removeprefix("="))
        if spelling not in spellings:
            raise NotKnown(f"flag `{spelling}` of `{command}` has not been observed")
        name, takes_value = spellings[spelling]
        if word.endswith("=") and not value:
            raise NotKnown(f"flag `{spelling}` has no value")
        if takes_value and not value:
            if not words:
                raise NotKnown(f"flag `{spelling}` has no value")
            value = words.pop(0)
        elif not takes_value and value and word != f"{spelling}=true":
            if word.startswith(("--", f"{spelling}=")):
                raise NotKnown(f"`{word}` has not been observed")
            words.insert(0, f"-{value}")
        flags[name] = f"{flags[name]},{value}" if name == "type" and name in flags else value
    return arguments, flags
