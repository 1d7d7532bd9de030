"""The public API, pinned: a program written against a release keeps working."""

import inspect

import pytest

import lxauth

NAMES = """AmbiguousName Admin Decision Entity FileError GuardError Inspector LxauthError Refused ServerError StoreError
UnknownName Unsupported UsageError Verdict __version__ connect open_demo open_snapshot
OpenFga export_store find_connection store_status sync_store"""
ARGUMENTS = {
    "check": "question",
    "check_many": "questions notes",
    "checker": "subject type entitlement idp_groups",
    "entities": "type",
    "why": "question fixes",
    "who": "about skip_admins",
    "reach": "subject about",
    "tree": "about skip_admins",
    "used_by": "about subject all",
    "entitlements": "type",
    "save_snapshot": "path",
    "audit": "ignore expiring_days",
    "diff": "earlier",
}


def test_the_public_names():
    assert sorted(lxauth.__all__) == sorted(NAMES.split())
    assert all(getattr(lxauth, name) for name in lxauth.__all__)


@pytest.mark.parametrize(("method", "arguments"), ARGUMENTS.items())
def test_the_inspectors_arguments(method, arguments):
    names = list(inspect.signature(getattr(lxauth.Inspector, method)).parameters)[1:]
    assert names[: len(arguments.split())] == arguments.split()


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
