"""Round trips hold, and any text gives a value or a clear error."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lxauth.errors import FileError, UsageError
from lxauth.questions.check import Decision
from lxauth.state import snapshot
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import entity_at
from lxauth.state.server import parse_time
from lxauth.state.types import IN_PROJECT, TYPES, VOLUMES
from lxauth.text.spelling import possible_spellings, shell_words
from lxauth.words.phrase import KEYS, parse_phrase, split_line, words_for
from tests.support.worlds import World, generated, inspector_of

names = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1, max_size=8)
DEMO = snapshot.DEMO.read_text()
INSPECTOR = World().inspector
WORDS = [
    *TYPES,
    *(f"{key}=web" for key in KEYS),
    "ci",
    "me",
    "app",
    "app/monday",
    "web",
    "can_view",
    "exec",
    "create",
    "lxc",
    "launch",
    "-p",
    "--",
    "'",
    "/1.0",
    "id=5",
    ":",
    "",
]


@st.composite
def addresses(draw):
    type = draw(st.sampled_from(list(TYPES)))
    key = tuple(draw(names) for _ in range(TYPES[type].path.count("{}")))
    return Address(
        type, key, draw(names) if type in IN_PROJECT else "", draw(names | st.just("")) if type in VOLUMES else ""
    )


@given(addresses())
def test_a_url_reads_back(address):
    assert parse_url(address.url) == address


def test_urls_are_spelt_as_lxd_does():
    volume = Address("storage_volume", ("p 1", "custom", "a/b@c%"), "my project", "n1")
    assert volume.url == "/1.0/storage-pools/p%201/volumes/custom/a%2Fb@c%25?project=my+project&target=n1"
    assert parse_url("/1.0/instances/app?target=n1") == Address("instance", ("app",), "default")


@given(st.text() | names.map("/1.0/instances/{}".format))
def test_any_text_is_a_url_or_none(text):
    address = parse_url(text)
    assert address is None or parse_url(address.url).key == address.key


@given(st.lists(names, max_size=5))
def test_quoted_words_read_back(words):
    for word, read in zip(words, split_line(shell_words(words)), strict=True):
        assert word in possible_spellings(read) or "\\" in word


@given(addresses().filter(lambda address: address.type != "server"))
def test_an_entitys_words_name_it(address):
    entity = entity_at(address)
    phrase = parse_phrase(words_for(entity, "can_view"))
    assert (*phrase[:3], phrase.keys.get("project", "")) == (entity.type, entity.name, "can_view", entity.project)


@given(st.text() | st.lists(st.sampled_from(WORDS), max_size=6).map(" ".join).map("ci {}".format))
def test_any_line_gives_a_decision_or_an_error(line):
    (outcome,) = INSPECTOR.check_many([line])
    assert isinstance(outcome, Decision) or (isinstance(outcome, UsageError) and outcome.message)


@pytest.mark.parametrize("seed", range(4))
def test_a_snapshot_reads_back(seed):
    state = generated(seed).state
    loaded = snapshot.loads(snapshot.dumps(state), "s")
    assert snapshot.dumps(loaded) == snapshot.dumps(state)
    assert {type: index.entities for type, index in loaded.inventory.indexes.items()} == {
        t: s.entities for t, s in state.inventory.indexes.items()
    }


@given(st.data())
def test_a_damaged_snapshot_is_refused_or_answers(data):
    document = holder = json.loads(DEMO)
    while True:
        key = data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
        if not holder[key] or not isinstance(holder[key], list | dict) or data.draw(st.integers(0, 3)) == 0:
            break
        holder = holder[key]
    holder[key] = data.draw(st.sampled_from([None, 7, "x", [], {}, ["x"], [[]], True]))
    try:
        inspector = inspector_of(snapshot.loads(json.dumps(document), "s"))
    except FileError as error:
        assert "`s`" in error.message
        return
    with suppress(UsageError):
        assert inspector.why("starter instance app start").decision.entitlement == "start"
        inspector.tree("dev"), inspector.reach("old-web"), inspector.used_by("network br0", "ci")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DEMO[:9000], "damaged"),
        ("", "it is empty"),
        ("[]", "not an lxauth snapshot"),
        ("[" * 10**6, "beyond any limit"),
        (DEMO.replace('"version": 1', '"version": 2'), "upgrade lxauth"),
    ],
    ids=["cut", "empty", "other", "deep", "newer"],
)
def test_a_bad_snapshot_gives_one_line(cli, tmp_path, text, cause):
    (tmp_path / "s.json").write_text(text)
    result = cli("check me server admin", env={"LXAUTH_SNAPSHOT": str(tmp_path / "s.json")})
    assert (result.code, result.err.count("\n")) == (2, 1) and cause in result.err


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"groups": []}, "`group:[0-9]+` is missing"),
        ({"project_settings": {}}, "`default` is missing"),
        ({"entities": {}}, "`project` is missing"),
        ({"used_by": {"project:1": ["instance:999"]}}, "`instance:999` is missing"),
        ({"used_by": {"project:1": ["x"]}}, "`x` is missing"),
        ({"caller": {"ref": "identity:999", "label": "", "mapped_groups": None}}, "`identity:999` is missing"),
        ({"caller": {}}, "missing required field `ref`"),
        ({"glimpsed": ["/nowhere"]}, "not the URL of an entity"),
        ({"read_at": "0001-01-01T00:00:00Z"}, "`read_at` is not set"),
        ({"read_at": "\udc80"}, "damaged"),
        ({"aliases": []}, "aliases"),
    ],
)
def test_a_damaged_snapshot_says_what_is_wrong(changed, cause):
    with pytest.raises(FileError, match=cause):
        snapshot.loads(json.dumps(json.loads(DEMO) | changed), "s")


def test_a_servers_time_is_cut_to_whole_seconds():
    assert parse_time("2027-01-15T17:00:59.999999999+01:00").isoformat() == "2027-01-15T17:00:59+01:00"
    assert parse_time("0001-01-01T00:00:00Z") is None


def test_a_snapshot_is_private(cli, tmp_path):
    (tmp_path / "s.json").touch(0o644)
    assert cli(f"snapshot {tmp_path}/s.json --demo").code == 0
    assert (tmp_path / "s.json").stat().st_mode & 0o777 == 0o600
    assert (tmp_path / "s.json").read_text() == snapshot.dumps(snapshot.loads(DEMO, "s"))
