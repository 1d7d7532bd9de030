"""YAML, certificates and the editor, as people use them."""

import os
import sys
import textwrap
from pathlib import Path

import pytest
import yaml

from lxauth.cli.admin import editing
from lxauth.cli.main import main
from lxauth.render.terminal import Terminal
from lxauth.state.certificates import parse_certificate
from lxauth.text.go_yaml import yaml_text
from lxauth.writes.proposals.documents import merge_edit
from tests.support.worlds import certificate

PEM = certificate()
KEY = "-----BEGIN PRIVATE KEY-----\nc2VjcmV0\n-----END PRIVATE KEY-----\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "standard input is empty"),
        ("# nothing\n", "standard input is empty"),
        ("permisions: []", "standard input:1: unknown key `permisions`; did you mean `permissions`?"),
        ("- a", "the document must be a mapping"),
        ("permissions: all", "`permissions` must be a list"),
        ("permissions:\n- url: /1.0\n  entity_type: server", "standard input:2: this permission has no `entitlement`"),
        ("permissions: [{entity_type: project, url: /1.0, entitlement: admin}]", "is of type server, not project"),
        ("permissions: [{entity_type: project, url: /1.0/projects/wbe, entitlement: viewer}]", "did you mean `web`"),
        ("permissions: [{entity_type: server, url: /1.0, entitlement: amdin}]", "did you mean `admin`"),
        ("identities: {oidc: [new@example.com]}", "first login"),
        ("description: [", "not valid YAML"),
    ],
)
def test_bad_yaml_is_one_clear_error(cli, text, message):
    result = cli("group edit dbas --demo --dry-run", text)
    assert (result.code, result.out, message in result.err) == (2, "", True), result.err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_what_show_prints_changes_nothing(cli, encoding):
    text = cli("group show web-devs --demo").out.replace("\n", "\r\n")
    assert cli("group edit web-devs --demo --dry-run", text.encode(encoding))[1:] == ("", "nothing to do on the demo\n")


@pytest.mark.parametrize(
    "text",
    [KEY + PEM, PEM + certificate(), textwrap.indent(PEM, "  "), PEM.replace("\n", " "), PEM.replace("\n", "\\n")],
    ids=["after a key", "a chain", "indented", "one line", "from JSON"],
)
def test_a_certificate_is_found_however_it_was_pasted(text):
    assert parse_certificate(text, "it").pem == PEM


@pytest.mark.parametrize(
    ("text", "message"),
    [(KEY, "not its key"), (PEM[:200], "no whole PEM certificate"), (PEM[:100] + PEM[140:], "is damaged")],
    ids=["key", "cut", "damaged"],
)
def test_a_bad_certificate_is_named(cli, text, message):
    result = cli("identity create tls/u - --demo --dry-run", text)
    assert (result.code, message in result.err, "c2VjcmV0" in result.err) == (2, True, False)


@pytest.mark.parametrize(
    "text", ["", "007", "yes", "1e3", "a: b", "it's", "'x'", "2026-01-01", "one\nkey: ''\n- 'no'\n", " a\n'1'", "é\x1b"]
)
def test_yaml_reads_back_as_it_was(text):
    record = {"description": text, "groups": [text, "5"], "rows": [{"name": text, "other": ""}], "last": ""}
    assert yaml.safe_load(yaml_text(record, like_lxc=True)) == record


def test_an_edit_keeps_what_others_did_meanwhile():
    shown = {"name": "g", "description": "old", "identities": {"tls": ["a", "b"], "oidc": ["x"]}}
    edited = {"name": "g", "description": "old", "identities": {"tls": ["b", "c"]}}
    current = {"name": "g", "description": "new", "identities": {"tls": ["a", "d"], "oidc": ["x"], "bearer": ["z"]}}
    assert merge_edit(shown, edited, current) == current | {
        "identities": {"tls": ["d", "c"], "oidc": [], "bearer": ["z"]}
    }


@pytest.fixture
def editor(monkeypatch, tmp_path):
    """Puts the user on a terminal, with an editor that is this shell script."""

    def use(script):
        (tmp_path / "editor.sh").write_text(script)
        monkeypatch.setattr(Terminal, "is_interactive", True)
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        monkeypatch.setenv("VISUAL", f"sh {tmp_path / 'editor.sh'}")

    return use


def test_the_editor_opens_again_on_the_same_text(faked, editor, tmp_path):
    editor("""if grep -q oops "$1"; then sed -i /oops/d "$1"; else sed -i 's/""/mine/; $a oops: 1' "$1"; fi""")
    server = faked()
    assert "unknown key `oops`" in server.ok("group edit empty", "\n").err
    assert server.get("groups", "empty")["description"] == "mine"
    assert not list(tmp_path.glob("lxauth-*"))


@pytest.mark.parametrize("ending", ["", "; exit 1"])
def test_typed_text_outlives_an_error(faked, editor, ending):
    editor(f"""echo 'oops: precious' >> "$1"{ending}""")
    kept = faked().refuses(2, "group edit empty").partition("your text is kept in ")[2].splitlines()[0]
    assert "precious" in Path(kept).read_text()


def test_a_grant_made_while_the_editor_was_open_stays(faked, editor, monkeypatch):
    editor("""sed -i 's/""/mine/' "$1" """)
    server, open_editor = faked(), editing._open_editor

    def meanwhile(path):
        viewer = {"entity_type": "server", "url": "/1.0", "entitlement": "viewer"}
        server.call("PUT", "/1.0/auth/groups/empty", {"permissions": [viewer]})
        open_editor(path)

    monkeypatch.setattr(editing, "_open_editor", meanwhile)
    server.ok("group edit empty")
    assert (server.grants("empty"), server.get("groups", "empty")["description"]) == ({"viewer /1.0"}, "mine")


def test_a_terminal_is_asked_before_a_deletion_and_is_not_read_for_yaml(faked, editor):
    editor("")
    server = faked()
    assert "not confirmed" in server.refuses(2, "group delete empty", "n\n")
    assert server.ok("group delete empty", "y\n").out == "Group empty deleted\n"
    assert server.ok("group delete students --yes").out == "Group students deleted\n"
    server.ok("identity create bearer/b", "groups: [platform]")
    assert server.groups_of("bearer/b") == set()


def test_a_silent_pipe_does_not_hang_create(monkeypatch, capsys):
    reading, writing = os.pipe()
    with open(reading) as pipe, open(writing, "w"):
        monkeypatch.setattr(sys, "stdin", pipe)
        monkeypatch.setattr(editing, "_INPUT_WAIT_SECONDS", 0.01)
        assert main(["identity", "create", "tls/u", "--demo", "--dry-run"]) == 0
    assert "so it is ignored" in capsys.readouterr().err
