"""A removal says when it found nothing to remove, and what it does not end."""

import re

import pytest

from tests.support.worlds import World, certificate

SHELLS = "open shells stay open"


@pytest.mark.parametrize("options", ["", "-q", "-q --dry-run"])
@pytest.mark.parametrize(
    ("words", "warning"),
    [
        ("identity delete tls/dev-laptop", "no identity `tls/dev-laptop`"),
        ("identity delete oidc/zoe@example.com", "no identity"),
        ("group delete nobody", "no group `nobody`"),
        ("group rename nobody empty", "no group `nobody`"),
        ("idp-group delete nobody", "no IdP group `nobody`"),
        ("idp-group rename nobody it", "no IdP group `nobody`"),
        ("oidc-session delete 019a2aa9-b185-786d-8467-1dbda9a67f87", "no session"),
        ("identity group remove tls/ci platform", "tls/ci is not a direct member"),
        ("idp-group group remove it empty", "IdP group `it` does not map"),
        ("group permission remove empty server admin", "group empty has no grant of `admin`"),
        ("revoke empty instance app start", "group empty has no grant of `start`"),
        ("revoke tls/ci server admin", "tls/ci has no personal group"),
    ],
)
def test_case_83_what_is_not_there_is_a_warning(faked, words, warning, options):
    server = faked()
    before = server.everything()
    assert re.search(rf"^warning: on remote `local` \S+ {warning}", server.ok(f"{words} {options}").err, re.MULTILINE)
    assert server.everything() == before


@pytest.mark.parametrize("caller", ["root", "tls/root-laptop"])
def test_so_is_a_token_that_is_not_there(faked, caller):
    server = faked(World(), caller)
    first, second = (server.ok("identity token revoke bearer/backup-bot -q") for _ in range(2))
    assert first.err == "" and second.err.startswith("warning: ")


def test_and_one_of_several_grants(faked):
    result = faked().ok("revoke deploy project web can_view_images,can_edit -q")
    assert "group deploy has no grant of `can_edit` on" in result.err


def test_both_ways_to_revoke_warn_that_the_access_stays(faked):
    for command in ("revoke", "group permission remove"):
        assert "still has can_exec" in faked().ok(f"{command} web-devs instance app can_exec project=web -q").err


@pytest.mark.parametrize(
    "words",
    ["identity delete tls/ci", "identity group add tls/ci deploy", "group rename empty empty", "group create empty"],
)
def test_a_real_removal_or_a_repeated_addition_is_silent(faked, words):
    assert faked().ok(f"{words} -q").err == ""


@pytest.mark.parametrize(
    ("words", "is_said"),
    [
        ("identity delete oidc/ana@example.com", True),
        ("identity delete tls/stray", True),
        ("identity token revoke bearer/backup-bot", True),
        ("identity token issue bearer/backup-bot", True),
        ("identity group remove tls/ci deploy", True),
        ("idp-group group remove it platform", True),
        ("group delete dbas", True),
        ("revoke dbas instance db user project=web", True),
        ("revoke deploy project web can_view_images", False),
        ("identity group add tls/stray deploy", False),
        ("certificate migrate old-admin", False),
    ],
)
def test_case_84_whatever_ends_a_way_in_says_that_open_shells_stay(faked, words, is_said):
    notes = faked().ok(f"{words} --dry-run").err
    assert (SHELLS in notes, "lxc restart --force" in notes) == (is_said, is_said)


def test_so_do_a_new_certificate_and_the_end_of_a_session(faked):
    server = faked()
    document = f"groups: [deploy]\ntls_certificate: {certificate()!r}\n".replace("'", '"')
    assert SHELLS in server.ok("identity edit tls/ci", document).err
    server.log_in("zoe@example.com")
    (session,) = server.ok("oidc-session list zoe@example.com -f json").json
    assert SHELLS in server.ok(f"oidc-session delete {session['uuid']}").err


def test_a_write_that_locks_the_caller_out_says_that_it_was_not_read_back(faked):
    server = faked(World(), "tls/root-laptop")
    assert "could not be read back" in server.ok("identity group remove tls/root-laptop platform --force -q").err
