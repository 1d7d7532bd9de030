"""`-f markdown` gives a comment for a pull request, and `diff --fail-on` stops at a risk."""

import pytest
from markdown_it import MarkdownIt

from lxauth.render.comment import Comment, comment_text
from tests.render.test_odd_names import NAMES
from tests.support.worlds import World

MARKUP = ["```", "a\n```\n# b", "`" * 30, "~~~", "<img src=x>", "[a](b)", "@everybody", "*a* | _b_", "www.example.com"]


def parts(text):
    """The text of a comment outside its code blocks, and inside them, as a reader of Markdown sees it."""
    tokens = MarkdownIt("commonmark").parse(text)
    outside = [token.content for token in tokens if token.type != "fence" and token.content]
    return outside, "".join(token.content for token in tokens if token.type == "fence")


def diff(cli, tmp_path, new, *options):
    return cli(["diff", World().save(tmp_path / "old.json"), new.save(tmp_path / "new.json"), *options])


def with_administrator(name):
    return World().group(name, "server admin").identity(name, name)


@pytest.mark.parametrize("name", [*NAMES, *MARKUP])
def test_a_name_in_a_diff_changes_nothing_outside_the_code_blocks(cli, tmp_path, name):
    plain, _ = parts(diff(cli, tmp_path, with_administrator("plain"), "-f", "markdown").out)
    result = diff(cli, tmp_path, with_administrator(name), "-f", "markdown")
    outside, inside = parts(result.out)
    assert (result.code, outside) == (1, plain)
    assert result.out.replace("\n", "").isprintable()
    assert name in inside or not name.isprintable() or name == "`" * 30


def test_the_summary_comes_first_and_the_risks_next(cli, tmp_path):
    outside, _ = parts(diff(cli, tmp_path, with_administrator("new"), "-f", "markdown").out)
    assert outside[:5] == [
        "lxauth diff: access differs",
        "4 changes",
        "1 risk: 1 high",
        "Rights gained by 1 subject, and lost by 0",
        "Risks",
    ]


def test_a_long_section_is_cut_and_pushes_no_other_out():
    many = [f"{number} {'`' * (number % 40)} {'x' * (number % 2000)}" for number in range(5000)]
    text = comment_text(Comment("title", ["fact"], {"A": many, "B": many, "C": ["short"]}), ["a gap"], many, ["a note"])
    outside, inside = parts(text)
    assert 50_000 < len(text) < 60_000
    assert sum("This is cut short by" in line for line in outside) == 3
    assert outside[1] == "**This answer is incomplete.**"
    assert all(f"{line}\n" in inside for line in ("short", "a gap", "a note"))


@pytest.mark.parametrize(
    ("grant", "fail_on", "code"),
    [
        ("server admin", "high", 4),
        ("server admin", "never", 1),
        ("server can_view_metrics", "medium", 1),
    ],
)
def test_a_diff_fails_on_a_risk(cli, tmp_path, grant, fail_on, code):
    result = diff(cli, tmp_path, World().group("g", grant).identity("u", "g"), "--fail-on", fail_on)
    assert result.code == code and "create group g" in result.out
    assert ("`--fail-on` is reached by 1 risk" in result.err) is (code == 4)


def test_a_diff_with_no_difference_passes(cli, tmp_path):
    result = diff(cli, tmp_path, World(), "--fail-on", "info", "-f", "markdown")
    assert result.code == 0 and result.out.startswith("## lxauth diff: no differences\n")


@pytest.mark.parametrize("words", ["a: b: --fail-on high", "--demo --fail-on grave"])
def test_a_fail_on_that_could_never_fail_is_refused(cli, words):
    result = cli(f"diff {words}")
    assert result.code == 2 and ("has no risks" in result.err or "no severity" in result.err)
