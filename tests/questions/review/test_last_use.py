"""Last use comes from a recording."""

from dataclasses import replace
from datetime import datetime, timezone

from tests.fake.events import DAY, Tape
from tests.support.worlds import World

START = datetime(2026, 1, 1, tzinfo=timezone.utc).timestamp()


def recorded(world, path):
    with Tape(path, world.state, START) as tape:
        tape.wait(2 * DAY)
        tape.work("tls/ci", "GET /1.0/instances?project=web")
        tape.wait(DAY, without=["none"])
        tape.wait(DAY)
    return path


def test_each_row_says_when_its_subject_was_last_seen(cli, tmp_path):
    world = World()
    words = ["review", "--snapshot", world.save(tmp_path / "world")]
    assert {row["last_seen"] for row in cli([*words, "-f", "json"]).json["rows"]} == {None}
    words += ["--activity", recorded(world, tmp_path / "activity.db")]
    result = cli([*words, "-f", "json"])
    seen = {row["subject"]: row["last_seen"] for row in result.json["rows"]}
    assert (result.code, seen["tls/ci"][:10], seen["tls/starter"]) == (0, "2026-01-03", None)
    assert result.json["recorded"]["to"].startswith("2026-01-05") and "which missed" in result.json["notes"][-1]
    page = cli([*words, "-f", "html", "--project", "web"]).out
    assert "last seen 2026-01-03" in page and "not seen in the recording" in page


def test_a_recording_of_another_server_or_no_recording_is_refused(cli, tmp_path):
    world = World()
    server = replace(world.state.server, name="other", fingerprint="0", settings={"volatile.uuid": "1"})
    other = recorded(world.set(server=server), tmp_path / "other.db")
    for path, said in ((other, "another server"), (world.save(tmp_path / "world"), "recording")):
        result = cli(["review", "--demo", "--activity", path])
        assert (result.code, result.out) == (2, "") and said in result.err
