"""The manual is true. `python -m docs.scripts.generate` brings what is generated up to date."""

import html
import re
import shlex

import pytest

from docs.scripts.examples import BLOCK, PAGES, ROOT, with_fresh_output
from docs.scripts.picture import QUESTION, WIDTH
from docs.scripts.references import audit_page, commands, commands_page, with_untried_commands
from lxauth.access.paths.search import STEPS
from lxauth.cli.commands import parser

pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@pages
def test_the_examples_print_what_the_page_shows(page):
    assert page.read_text() == with_fresh_output(page)


def test_a_block_that_names_a_path_is_not_saved_there(tmp_path):
    page, unit = tmp_path / "page.md", tmp_path / "example.service"
    page.write_text(f"```ini\n# {unit}\n[Service]\n```\n")
    assert with_fresh_output(page) == page.read_text()
    assert not unit.exists()


@pages
def test_the_examples_that_need_a_server_use_real_commands_and_options(page):
    root = parser()
    scripts = "".join(text for language, text in BLOCK.findall(page.read_text()) if language in ("sh", "yaml"))
    for call in re.findall(r"(?:^|[ (/])lxauth ([a-z][^\n|>);&]*)", scripts, re.MULTILINE):
        command, words = root, call.partition(" -- ")[0].split()
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {spelling for parameter in command.params for spelling in parameter.opts}
        assert {word for word in words if re.fullmatch(r"--?[a-z][a-z-]*", word)} <= known, call


def anchors(page):
    """Return the names that GitHub gives to the page's headings."""
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pages
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^):]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page for page in (ROOT / "docs").rglob("*.md") if f"]({page.relative_to(ROOT)})" not in readme] == []


def test_the_generated_pages_are_current():
    assert (ROOT / "docs/reference/commands.md").read_text() == commands_page()
    assert (ROOT / "docs/reference/audit.md").read_text() == audit_page()
    assert (page := (ROOT / "docs/reference/evidence.md").read_text()) == with_untried_commands(page)


def test_the_table_of_steps_has_every_step_and_no_other():
    section = (ROOT / "docs/administrator/paths.md").read_text().split("\n## The steps\n")[1].split("\n## ")[0]
    listed = re.findall(r"`([\w-]+)`", " ".join(re.findall(r"^\| ([^|]*) \|", section, re.MULTILINE)))
    added_by_search = {"lift-setting", "everything"}
    assert sorted(listed) == sorted({step.rule for steps in STEPS.values() for step in steps} | added_by_search)


def test_the_picture_shows_what_why_prints(cli):
    drawn = re.findall(r"<text [^>]*class=\"why-r[^>]*>([^<]*)</text>", (ROOT / "docs/why.svg").read_text())
    printed = f"$ lxauth {QUESTION}{cli(QUESTION, env={'COLUMNS': str(WIDTH)}).out}"
    assert "".join(html.unescape("".join(drawn)).split()) == "".join(printed.split())


def test_each_commands_help_has_an_example_and_those_of_the_questions_run(cli):
    for path, command in commands():
        examples = re.findall(r"^\s+(.*lxauth .*)$", command.help, re.MULTILINE)
        assert examples, path
        if path.split()[1] in ("check", "why", "who", "list", "tree", "paths", "used-by", "entitlements", "audit"):
            assert all(cli(["--demo", *shlex.split(example)[1:]]).code in (0, 1) for example in examples), path
