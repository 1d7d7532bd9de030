"""The public API, pinned: a program written against a release keeps working."""

import ast
import datetime as dt
import inspect
import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest

import lxauth
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.worlds import World, inspector_of

ROOT = Path(__file__).parents[2]
CLASSES = [lxauth.Inspector, lxauth.Admin, lxauth.Directory, lxauth.Suggestions]


def test_only_allowed_is_true():
    with lxauth.open_demo() as lxd:
        decisions = [lxd.check(question) for question in ("cleo server admin", "ci server admin", "ci lxc dance")]
    assert [(one.verdict, bool(one), bool(one.verdict)) for one in decisions] == [
        ("allowed", True, True),
        ("denied", False, False),
        ("unknown", False, False),
    ]


def test_a_checker_agrees_with_check():
    with lxauth.open_demo() as lxd:
        can_exec, instances = lxd.checker("dev", "instance", "exec"), lxd.entities("instance")
        assert [can_exec(one) for one in instances] == [
            lxd.check(["dev", one.url, "exec"]).verdict for one in instances
        ]
        assert [one.project for one in filter(can_exec, instances)] == ["web", "web"]
        with pytest.raises(lxauth.UsageError):
            can_exec(lxd.entities("project")[0])


def test_reviewing():
    lxd = lxauth.open_demo()
    assert lxd.diff(lxauth.open_demo()).changes == ()
    assert "can-gain-more" in {finding.rule for finding in lxd.audit(ignore=["administrator"]).findings}


def public(kind):
    return {name: member for name, member in vars(kind).items() if not name.startswith("_")}


@pytest.mark.parametrize("kind", CLASSES)
def test_the_manual_has_every_method_with_its_required_arguments(kind):
    manual = (ROOT / "docs/reference/library.md").read_text()
    for name, member in public(kind).items():
        if isinstance(member, property):
            assert f"`{name}`" in manual
            continue
        _, *parameters = inspect.signature(member).parameters.values()
        required = ", ".join(one.name for one in parameters if one.default is one.empty)
        assert re.search(rf"`{name}\(\*?{required}", manual), name


def test_the_manual_has_every_exported_name():
    manual = (ROOT / "docs/reference/library.md").read_text()
    assert [name for name in lxauth.__all__ if name[0] != "_" and not re.search(rf"[`.]{name}\b", manual)] == []


def test_the_command_line_never_reaches_the_session():
    files = sorted((ROOT / "lxauth/cli").rglob("*.py"))
    nodes = [(file.name, node) for file in files for node in ast.walk(ast.parse(file.read_text()))]
    assert nodes and [name for name, node in nodes if getattr(node, "attr", "") == "session"] == []


def test_an_error_among_many_answers_is_false():
    (answer,) = answers = lxauth.open_demo().check_many(["oidc/nobody@example.com server admin"])
    assert isinstance(answer, lxauth.UnknownName) and not all(answers)


def test_a_token_that_expires_while_an_inspector_is_open_is_denied(monkeypatch):
    class Later(dt.datetime):
        @classmethod
        def now(cls, tz=None):
            return expiry + dt.timedelta(seconds=1)

    lxd = lxauth.open_demo()
    state, _ = lxd.snapshot_text()
    expiry = dt.datetime.now(dt.timezone.utc) + dt.timedelta(hours=1)
    identities = {
        ref: one._replace(token_expiry=expiry) if one.name == "backup-bot" else one
        for ref, one in state.identities.items()
    }
    lxd = inspector_of(replace(state, identities=identities))
    question, checker = (
        "bearer/backup-bot project web can_view",
        lxd.checker("bearer/backup-bot", "project", "can_view"),
    )
    web = lxd.check(question).entity
    assert lxd.check(question).verdict == checker(web) == "allowed"
    monkeypatch.setattr("lxauth.session.session.datetime", Later)
    assert lxd.check(question).verdict == checker(web) == lxd.check_many([question])[0].verdict == "denied"


@pytest.mark.parametrize("type", ["idp-group", "idp_group", "identity-provider-group", "identity_provider_group"])
def test_edit_takes_any_spelling_of_a_type(type):
    (change,) = lxauth.open_demo().admin.edit(type, "it", "groups: [platform, empty]").changes
    assert (change.action, change.group) == ("add-mapping", "empty")


@pytest.mark.parametrize(("type", "message"), [("instance", "cannot be edited"), ("gruop", "no entity type")])
def test_edit_names_a_type_that_it_cannot_edit(type, message):
    with pytest.raises(lxauth.UsageError, match=message):
        lxauth.open_demo().admin.edit(type, "it", "groups: []")


@pytest.mark.parametrize("word", ["", "nonsense", "idp-group", "instance", "a/b c", "/1.0/x"])
def test_a_wrong_word_gives_only_lxauths_own_errors(word, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lxd, tried = lxauth.open_demo(), 0
    for owner in (lxd, lxd.admin, lxd.directory, lxauth.Suggestions(lambda: lxd)):
        for method in filter(inspect.isfunction, public(type(owner)).values()):
            _, *parameters = inspect.signature(method).parameters.values()
            parameters = [one for one in parameters if one.kind is not one.KEYWORD_ONLY]
            words = [one for one in parameters if re.match(r"str\b|Words", one.annotation)]
            if (
                words
                and parameters[: len(words)] == words
                and all(one.default is not one.empty for one in parameters[len(words) :])
            ):
                tried += 1
                with suppress(lxauth.LxauthError):
                    method(owner, *[word] * len(words))
    assert tried > 30


def test_a_listing_is_what_the_command_prints(cli):
    directory = lxauth.open_demo().directory
    printed = [one | {"permissions": one["permissions"] or []} for one in cli("group list --demo -f json").json]
    assert directory.groups() == printed != []
    assert directory.identity("tls/ci") == cli("identity show tls/ci --demo -f json").json


def test_export_plan_and_apply(tmp_path):
    path = tmp_path / "access.yaml"
    with serving(FakeLxd(World().state, "root"), tmp_path) as env, lxauth.connect(environ=env) as lxd:
        policy = lxd.export().policy
        policy["groups"]["new"] = {"permissions": ["server viewer"]}
        path.write_text(json.dumps(policy))
        plan, reported = lxd.admin.plan(path), []
        assert plan.preview.changes and lxd.admin.apply(plan, report=reported.extend)
        assert tuple(reported) == plan.preview.changes
        assert lxd.export().policy == policy and lxd.admin.plan(lxauth.load_policy(path)).preview.changes == ()


def test_apply_stops_at_a_failed_expectation(tmp_path):
    path = tmp_path / "access.yaml"
    path.write_text("groups: {new: {}}\nexpect: [allowed tls/ci server admin]")
    admin = lxauth.open_demo().admin
    with pytest.raises(lxauth.GuardError, match="1 expectation"):
        admin.apply(admin.plan(path), force=True)
