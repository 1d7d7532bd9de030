"""Generated shell text is run by bash with a stand-in `lxc`. lxauth must see each call, or say that it cannot."""

import os
import random
import re
import subprocess

import pytest

from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.shell.script import script_of_text
from lxauth.words.placeholders import UNKNOWN_VALUE

STAND_IN = """#!/bin/sh
line=
for word; do line="$line$word\037"; done
printf '%s\036' "$line" >> "$CALLS"
echo out
exit $(( $# % 2 ))
"""
WORDS = [
    *("app", "web", "--force", "a=b", "'>= 2'", "';'", '"x y"', r"a\ b", r"\;", "''", "'#'", "a#b", "$'a\\tb'", "'$a'"),
    *("$a", '"$a"', "${b}", '"$a-$b"', "$a/$b", '"${c:-web}"', "${c:+on}", "${a:-}", '"${list[@]}"', "${list[1]}"),
    *('"$1"', '"$@"', "$*", '"${@:2}"', "$OUTSIDE", '"job-$OUTSIDE"', '"$(echo made)"', "`echo made`", "$((1 + 2))"),
    *("{x,y}", "n{1..2}", '"it\'s"', "lxc", '"${#a}"', "${a%p}"),
]
VALUES = ["app", "db", "''", '"two words"', "$b", '"$a.$b"', "$OUTSIDE", "$(echo made)", '"$1"', "'--project web'"]
PROGRAMS = ["lxc"] * 8 + [
    *("./bin/lxc", "LANG=C lxc", "a=passing lxc", "env X=1 lxc", "timeout 5 lxc", "time lxc", "command lxc"),
    *("\\lxc", '"lxc"', "$LXC", "! lxc", "nice -n 1 lxc"),
]
ENDINGS = [""] * 6 + [" >/dev/null", ">out", " 2>&1", " </dev/null", " <<<text", "|cat", " | cat | cat", " \\\n  more"]
COMPOUNDS = [
    "if {command}; then\n{block}\nfi",
    "if {command}; then\n{block}\nelif {command}; then\n{block}\nelse\n{block}\nfi",
    "{command} && {{\n{block}\n}} || {{\n{block}\n}}",
    "{command} || {assignment}",
    "{command} && {assignment} && {command}",
    "for a in {word} {word}; do\n{block}\ndone",
    "for b in x y z; do\n{command} && continue\n{block}\n{command} || break\n{assignment}\ndone",
    "for ((i = 0; i < 2; i++)); do\n{block}\ndone",
    "printf 'r s\\nt\\n' | while read -r a b; do\n{block}\ndone",
    'n=; until [ "$n" = xxx ]; do n=${{n}}x; {command}; {assignment}; done',
    "case {word} in\napp) {command} ;;\nw*|db) {assignment} ;&\n*) {command} ;;\nesac",
    "(\n{block}\n)",
    "( {assignment}; {command} ) & wait",
    "c=$(\n{block}\n)",
    'echo "$({command})" >/dev/null',
    "cat <({command}) >/dev/null",
    '[[ -n "$({command})" ]]',
    "cat >/dev/null <<END\nlxc never\n$({command})\nEND",
    "lxc exec app -- bash <<'END'\nlxc never $(lxc never)\nEND",
    "{function}() {{\nlocal a={value}\n{block}\n{command} || return\n{assignment}\n}}\n{function} {word} {word}",
    "function {function} {{\nshift\n{block}\n}}\n{function} {word}\n{function} {word} {word} {word}",
    "trap 'lxc delete \"$a\" $b' EXIT",
    'trap "lxc delete $b" EXIT',
    'export a; bash -c \'lxc start "$a" "$1"\' sh {word}',
    "eval 'lxc stop \"$a\"; b=evaluated'",
    "echo one two | xargs -n 1 lxc delete",
    "{command} || exit",
    "set -- {word} {word}",
    "list=({word} {word}); list+=({word})",
    "unset c",
    "# lxc never",
]
HIDING = [
    'eval "lxc start $OUTSIDE"',
    '"$TOOL" start app',
    "echo 'lxc start app' | sh",
    "find . -maxdepth 0 -exec lxc start app \\;",
]


class Generator:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.functions = self.commands = 0

    def script(self):
        hiding = [self.random.choice(HIDING)] if self.random.random() < 0.08 else []
        return "\n".join(["a=app b=web c= LXC=lxc list=(p q)", self.block(0, 5), *hiding])

    def block(self, depth, most=2):
        return "\n".join(self.statement(depth) for _ in range(self.random.randint(1, most))) + "\n:"

    def statement(self, depth):
        if depth > 2 or self.random.random() < 0.4:
            return self.random.choice([self.command, self.command, self.assignment])()
        self.functions += 1
        name = f"f{self.functions}"
        parts = {
            "command": self.command,
            "assignment": self.assignment,
            "block": lambda: self.block(depth + 1),
            "word": lambda: self.random.choice(WORDS),
            "value": lambda: self.random.choice(VALUES),
            "function": lambda: name,
        }
        template = self.random.choice(COMPOUNDS)
        return re.sub(r"\{\{|\}\}|\{(\w+)\}", lambda match: parts[match[1]]() if match[1] else match[0][0], template)

    def command(self):
        words = " ".join(self.random.choices(WORDS, k=self.random.randint(0, 3)))
        self.commands += 1  # Each has its own verb, so that no other can be taken for it.
        return f"{self.random.choice(PROGRAMS)} verb{self.commands} {words}{self.random.choice(ENDINGS)}"

    def assignment(self):
        return f"{self.random.choice('abc')}{self.random.choice(['=', '=', '+='])}{self.random.choice(VALUES)}"


def run_by_bash(text, folder):
    """The arguments of each `lxc` that bash runs, joined by a separator."""
    calls = folder / "calls"
    calls.write_text("")
    environ = {"PATH": f"{folder}/bin:{os.environ['PATH']}", "CALLS": str(calls), "OUTSIDE": "far", "TOOL": "lxc"}
    command = ["bash", "-c", text, "job.sh", "first", "second one"]
    done = subprocess.run(command, cwd=folder, env=environ, input="", capture_output=True, text=True, timeout=60)
    assert "syntax error" not in done.stderr, text
    return set(calls.read_text().split("\x1e")[:-1])


def pattern_of(words):
    """Matches the arguments that the words may be. An unknown value may be any text, in any number of words."""
    parts = []
    for word in words:
        literals = UNKNOWN_VALUE.split(word)[::3]
        may_vanish = len(literals) > 1 and not any(literals)
        parts.append(".*" if may_vanish else ".*".join(map(re.escape, literals)) + "\x1f")
    return re.compile("".join(parts), re.DOTALL)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/lxc").write_text(STAND_IN)
    (tmp_path / "bin/lxc").chmod(0o755)
    return tmp_path


@pytest.mark.parametrize("batch", range(4))
def test_every_call_that_bash_makes_is_seen_or_the_script_is_unknown(folder, batch, request):
    size = 500 if request.config.getoption("--thorough") else 40
    logged = exact = unknown = 0
    for seed in range(batch * size, (batch + 1) * size):
        text = Generator(seed).script()
        calls, unreadable = script_of_text(text).trace(LxcConfig())
        assert not any("never" in call.words for call in calls), text
        if unreadable:
            unknown += 1
            continue
        patterns = [pattern_of(call.words) for call in calls]
        known = {"".join(f"{word}\x1f" for word in call.words) for call in calls}
        for arguments in run_by_bash(text, folder):
            assert any(pattern.fullmatch(arguments) for pattern in patterns), f"{seed}: {arguments!r} in\n{text}"
            logged += 1
            exact += arguments in known
    # Saying `unknown` of everything would pass the test above.
    assert unknown < size / 4 and exact > logged / 3 > size / 3


@pytest.mark.parametrize("text", HIDING)
def test_a_call_that_cannot_be_read_makes_the_script_unknown(folder, text):
    assert run_by_bash(text, folder)
    assert [line for line, _ in script_of_text(f"\n{text}").trace(LxcConfig()).unreadable] == [2]
