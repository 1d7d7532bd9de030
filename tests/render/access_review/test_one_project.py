"""A project's review has not one byte of another project."""

import pytest

from lxauth.render.access_review.files import REVIEW_FORMATS
from lxauth.state import principals
from lxauth.text.notes import Note, NoteKind
from tests.support.worlds import World

SECRET = b"qqq"


def site(version):
    """All that an owner of `web` or `default` may not learn has the secret in its name."""
    world = World(version).add("project", "qqq-project", project="").add("instance", "qqq-box", project="qqq-project")
    world.configure("qqq-project", **{f"features_{x}": "true" for x in ("images", "profiles", "networks")})
    world.add("project", "qqq-borrower", project="").configure("qqq-project", restricted_snapshots="qqq")
    world.group("qqq-group", "instance qqq-box can_update_state project=qqq-project", "project qqq-project can_view")
    world.identity("qqq-person", "qqq-group", days=5).idp_group("qqq-idp", "qqq-group")
    world.group("both", "project web operator", "project qqq-project instance_manager", description="qqq")
    world.group("climb", "identity tls/qqq-person can_edit").identity("climber", "climb")
    world.identity("shared", "both", "qqq-group", "climb").identity("qqq-expired", "both", days=-1)
    world.identity("sam@example.com", "both", kind=principals.OIDC, idp_groups=("qqq-idp",) if version > "6" else None)
    world.identity("qqq@example.com", "qqq-group", kind=principals.OIDC)
    world.identity("old", kind=principals.RESTRICTED, projects=["web", "qqq-borrower"])
    return world.identity("listed", kind=principals.UNRESTRICTED, projects=["qqq-project"])


def changed(world):
    world.group("qqq-new", "project qqq-project viewer").identity("qqq-joiner", "qqq-new").identity("joiner", "both")
    world.identity("shared", "qqq-new").identity("promoted", "platform", "qqq-group")
    world.identity("old", kind=principals.RESTRICTED, projects=["qqq-borrower", "qqq-project"])
    world.identity("newer", kind=principals.RESTRICTED, projects=["qqq-borrower"])
    return world.configure("qqq-project", restricted="true").configure("web", restricted_backups="allow")


def files(cli, folder, *words):
    for format in REVIEW_FORMATS:
        assert cli(["review", *words, "--details", "-f", format, "-o", folder / "out", "--force"]).code in (0, 3)
        yield format, (folder / "out").read_bytes()


@pytest.mark.parametrize(
    ("version", "project"), [("6.9", "web"), ("6.9", "default"), ("5.21.7", "web"), ("main", "default")]
)
def test_no_format_has_anything_of_another_project(cli, tmp_path, version, project):
    world = site(version)
    words = ["--since", world.save(tmp_path / "old"), "--snapshot", changed(world).save(tmp_path / "new")]
    assert all(SECRET in text for _, text in files(cli, tmp_path, *words))
    for format, text in files(cli, tmp_path, *words, "--project", project):
        assert b"tls/promoted" in text
        found = text.lower().find(SECRET)
        assert found < 0, (format, text[found - 150 : found + 50])
        assert b"vault" not in text and b"tls/stray" not in text


def test_the_cause_of_a_gap_may_name_another_project(cli, tmp_path):
    world = site("6.9")
    world.state = world.state.with_gap("instance", Note("LXD cut the list of qqq-project", NoteKind.LIST_CAP))
    path = world.save(tmp_path / "cut")
    for _, text in files(cli, tmp_path, "--snapshot", path, "--since", path, "--project", "web"):
        assert SECRET not in text and b"lxauth cannot see all instances" in text.replace(b"Lxauth", b"lxauth")


def test_it_keeps_all_that_is_about_the_project(cli, tmp_path):
    world = site("6.9")
    words = ["--since", world.save(tmp_path / "old"), "--snapshot", changed(world).save(tmp_path / "new")]
    review = cli(["review", *words, "--project", "web", "-f", "json"]).json
    changes = {one["subject"]: one for one in review["changes"]}
    assert changes.keys() == {"tls/joiner", "tls/old", "tls/promoted", "tls/shared", None}
    assert changes["tls/promoted"]["gained"] == ["becomes a full administrator"]
    assert "enter" in changes["tls/shared"]["lost"][0] and "restricted.backups" in changes[None]["events"][0]
    rules = {one["rule"] for one in review["findings"]}
    on_settings = {"unrestricted-project", "reaches-default-project", "restrictions-not-enabled"}
    assert rules == {*on_settings, "indirect-access", "administrator"}
    left_out = [note for note in review["notes"] if note.startswith("not listed")]
    assert [note.split()[2] for note in left_out] == ["1", "1"]


def test_a_project_that_is_not_there(cli, tmp_path):
    result = cli("review --demo --project wbe")
    assert (result.code, result.out) == (2, "") and "did you mean `web`" in result.err
    world = World()
    world.state = world.state.with_gap("project", Note("the credential lacks something"), unlisted=True)
    result = cli(["review", "--snapshot", world.save(tmp_path / "partial"), "--project", "hidden"])
    assert (result.code, result.out) == (2, "") and "lxauth cannot see project" in result.err
