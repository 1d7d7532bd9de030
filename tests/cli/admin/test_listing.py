"""`list` and `show`, from the demo."""

import pytest

from tests.support.worlds import World


def test_a_group_is_shown_as_lxc_shows_it(cli):
    assert cli("group show students --demo").out == (
        'name: students\ndescription: ""\npermissions:\n- entity_type: project\n  url: /1.0/projects/lab\n'
        "  entitlement: operator\nidentities:\n  oidc:\n  - eli@example.com\nidentity_provider_groups: []\n"
    )


def test_rows_are_in_natural_order(cli, tmp_path):
    world = World(empty=True).group("g10").group("g9", description="=1+1").group("G").group("g-")
    listed = cli(f"group ls -f csv --snapshot {world.save(tmp_path / 'saved.json')}")
    assert listed.out == "G,\ng9,'=1+1\ng10,\ng-,\n"


def test_a_table_in_a_pipe_is_lxcs(cli):
    assert cli("idp-group list -c n --demo").out.splitlines() == [
        *("+-------------+", "|    NAME     |"),
        *("+-------------+", "| engineering |"),
        *("+-------------+", "| it          |"),
        "+-------------+",
    ]


def test_a_table_on_a_terminal_fits_it(cli, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("NO_COLOR", "1")
    assert max(map(len, cli("identity list --demo", env={"COLUMNS": "80"}).out.splitlines())) <= 80


def test_effective_groups_and_expiry_dates(cli, tmp_path):
    ben = cli("identity show oidc/ben@example.com --effective -f json --demo").json
    assert (ben["groups"], sorted(ben["effective_groups"])) == ([], ["shared-net", "web-devs"])
    assert cli("identity show tls/ci --effective -f json --demo").json["expires_at"].endswith("Z")
    older = World("5.21.7").save(tmp_path / "saved.json")
    assert "Ben,(unknown),\n" in cli(f"identity list -c n,ex -f csv --snapshot {older}").out


def test_permission_filters(cli):
    assert cli("permission list entity_type=instance project=vault --max-entitlements 1 -f csv --demo").out == (
        'instance,/1.0/instances/app?project=vault,"can_access_console,..."\n'
        'instance,/1.0/instances/db?project=vault,"can_manage_backups:(dbas),can_access_console,..."\n'
    )
    assert cli("perm list group=students -f csv --demo").out == "project,/1.0/projects/lab,operator:(students)\n"


def test_certificates(cli):
    assert cli("certificate list -c ntp -f csv --demo").out.splitlines()[:2] == [
        "old-admin,client,(unrestricted)",
        'old-lab,client,"lab,vault"',
    ]
    shown = cli("certificate show prometheus-web -f json --demo").json
    assert (shown["type"], shown["restricted"], shown["projects"]) == ("metrics", True, ["web"])


def test_a_partial_list_says_so(faked):
    assert "incomplete: LXD may have left something out" in faked(caller="tls/ci").ok("group list").err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("group list -c z", "no column `z`"),
        ("group list -c n,", "empty column list"),
        ("group show dbsa", "did you mean `dbas`"),
        ("permission list colour=red", "is not a filter"),
        ("permission list project=wbe", "did you mean `web`"),
        ("certificate show ci", "not in the trust store"),
        ("oidc-session list", "needs a live server"),
        ("oidc-session show 5", "not a session's UUID"),
        ("identity create oidc/a@example.com --dry-run", "first login"),
        ("identity create u --dry-run", "not TYPE/NAME"),
        ("group create .. --dry-run", "cannot be a name"),
        ("grant dbas snapshot app/monday can_view --dry-run", "it comes with `instance app can_view project=default`"),
        ("grant dbas instance app , --dry-run", "entitlement is missing"),
    ],
)
def test_bad_words(cli, words, message):
    result = cli(f"{words} --demo")
    assert (result.code, result.out, message in result.err) == (2, "", True), result.err


def test_a_group_with_no_grants_has_null_in_the_list_as_in_lxc(cli):
    listed = {group["name"]: group["permissions"] for group in cli("group list -f json --demo").json}
    assert (listed["empty"], len(listed["admins"])) == (None, 1)
    assert cli("group show empty -f json --demo").json["permissions"] == []
