import json

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from lxauth.errors import FileError
from lxauth.policy.file import SCHEMA, load_policy, parse_policy
from lxauth.policy.reader import GROUP_KEYS, TOP_KEYS
from lxauth.render.plan import policy_text

CLEAN = """\
groups:
  web:
    description: Équipe web
    permissions:
      - project web can_view
    members: [tls/ci]
"""


def contents(policy):
    assert policy.problems == ()
    return {
        name: (g.description and g.description.text, *([i.text for i in items] for items in g[2:5]))
        for name, g in policy.groups.items()
    }


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        f"\ufeff{CLEAN}".encode("utf-16-be"),
        CLEAN.replace("\n", "\r").encode(),
        ("\t" + json.dumps(yaml.safe_load(CLEAN), indent="\t")).encode(),
        f"---\n{CLEAN}...\n".encode(),
        CLEAN.replace("\n      - ", " ").replace("[tls/ci]", "tls/ci").encode(),
        json.dumps(yaml.safe_load(CLEAN), indent="\t").encode(),
        CLEAN.replace("- project web can_view", "- {entity_type: project, url: project web, entitlement: can_view}")
        .replace("url: project web", "url: /1.0/projects/web")
        .encode(),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, data):
    (tmp_path / "policy").write_bytes(data)
    description, (permission,), members, idp_groups = contents(load_policy(tmp_path / "policy"))["web"]
    assert (description, members, idp_groups) == ("Équipe web", ["tls/ci"], [])
    assert permission in ("project web can_view", "/1.0/projects/web can_view")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (CLEAN.encode("utf-16-be"), "NUL bytes (line 1), so it is probably UTF-16 without a byte-order mark"),
        ("groups: {}\n".encode("utf-16-le"), "NUL bytes (line 1)"),
        (CLEAN.encode("latin-1"), "not UTF-8 or UTF-16 text (line 3)"),
        (f"{CLEAN}\x1a".encode(), "Ctrl-Z (line 7)"),
        (f"# {'é' * 200}\n# \x07\n{CLEAN}".encode(), ":2: not valid YAML: it has a control character"),
        (f"```yaml\n{CLEAN}```\n".encode(), ":1: this line is a Markdown fence"),
        (f"{CLEAN}```\n".encode(), ":7: this line is a Markdown fence"),
        (b'// ours\n{"groups": {}}', ":1: JSON has no `//` comments"),
        (b'{"idp_groups": [\n// "old",\n"new"]}', ":2: JSON has no `//` comments"),
        (b'{\n\t"groups": {}\n\t"expect": []\n}', ":3: not valid YAML"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause_and_line(cli, tmp_path, data, cause):
    (tmp_path / "policy").write_bytes(data)
    result = cli(["plan", tmp_path / "policy", "--demo"])
    assert result.code == 2 and cause in result.err


@pytest.mark.parametrize("space", ["\u00a0", "\u202f"])
def test_a_no_break_space_in_place_of_any_space_that_yaml_needs_is_refused(space):
    text = "groups:\n  'a':\n    members: [x, {subject: y}] #z\n    idp_groups:\n      - it\n  b: \n"
    for position in (index for index, character in enumerate(text) if character == " "):
        policy = parse_policy(text[:position] + space + text[position + 1 :], "p")
        (((_, line), message),) = policy.problems
        assert (line, "no-break space" in message, policy.groups) == (text.count("\n", 0, position) + 1, True, {})


@pytest.mark.parametrize(
    ("written", "description"),
    [("10\u00a0GB", "10\u00a0GB"), ('"a:\u00a0b"', "a:\u00a0b"), ("'\u00a0it''s'", "\u00a0it's"), ("a #\u00a0", "a")],
)
def test_a_no_break_space_inside_text_is_kept(written, description):
    assert contents(parse_policy(f"groups:\n  a:\n    description: {written}\n", "p"))["a"][0] == description


def test_names_stay_text():
    names = ["no", "on", "007", "1.10", "null", "~", "1e3", "2026-01-02"]
    policy = parse_policy(
        "groups:\n" + "".join(f"  {name}:\n" for name in names) + "  g: {idp_groups: [no, 007, 1.10]}", "p"
    )
    assert contents(policy) == dict.fromkeys(names, (None, [], [], [])) | {"g": (None, [], [], ["no", "007", "1.10"])}


def test_anchors_and_merges():
    text = "x-base: &base\n  permissions: &p [server viewer]\n"
    text += "groups:\n  a: {<<: *base, members: x}\n  b: {permissions: [*p, server admin]}"
    assert contents(parse_policy(text, "p")) == {
        "a": (None, ["server viewer"], ["x"], []),
        "b": (None, ["server viewer", "server admin"], [], []),
    }


def test_every_fault_is_reported_at_once(cli, tmp_path):
    (tmp_path / "p.yaml").write_text(
        "groups:\n  a:\n    permisions: []\n  b:\n    permissions:\n      - instance ap can_view project=web\n"
        "      - instance app can_exce\n    members: [tls/cii, tls/old-web]\n  a:\n"
        "expect:\n  - maybe tls/ci server admin\n"
    )
    result = cli(["plan", tmp_path / "p.yaml", "--demo"])
    assert (result.code, result.out) == (2, "")
    _, *faults, source = result.err.splitlines()
    assert source == "the names were looked up on the demo"
    lines = [line.removeprefix(f"{tmp_path}/p.yaml:") for line in faults]
    assert [line.partition(":")[0] for line in lines] == ["3", "6", "7", "8", "8", "9", "11"]
    for hint in ("`permissions`?", "`app`?", "`can_exec`", "`tls/ci`", "joins no group", "repeated", "not a verdict"):
        assert hint in result.err


def test_each_line_that_a_tab_indents_is_named():
    problems = parse_policy("groups:\n\ta:\n\t\tmember: x\n", "p").problems
    assert [(line, "tab" in message) for (_, line), message in problems] == [(2, True), (3, True)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "a: &a [x,x,x,x,x,x,x,x,x]\n"
            + "".join(f"{b}: &{b} [{f'*{a},' * 9}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)),
            "values",
        ),
        ("[" * 100_000, "nested deeper"),
        ("x0: &x0 []\n" + "".join(f"x{n + 1}: &x{n + 1} [*x{n}]\n" for n in range(2000)), "nested deeper"),
        ("a: &a [*a]", "anchor"),
        ("groups:\n---\ngroups:\n", "second document"),
    ],
    ids=["bomb", "deep", "deep by aliases", "cycle", "two documents"],
)
def test_limits(text, cause):
    assert cause in parse_policy(text, "p").problems[0].message


def test_a_file_beyond_the_size_limit_is_refused(tmp_path):
    with open(tmp_path / "big", "wb") as file:
        file.truncate(33 * 2**20)
    with pytest.raises(FileError, match="limit of 32 MiB"):
        load_policy(tmp_path / "big")


def test_the_schema_has_the_parsers_keys(cli):
    schema = json.loads(cli("export --schema").out)
    assert schema == json.loads(SCHEMA.read_text())
    assert (set(schema["properties"]), set(schema["$defs"]["group"]["properties"])) == (set(TOP_KEYS), set(GROUP_KEYS))
    jsonschema.validate(cli("export --demo -f json").json, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"groups": {"a": {"member": []}}}, schema)


names = st.text(st.characters(exclude_categories=["Cs"]), min_size=1, max_size=12).filter(str.strip) | st.sampled_from(
    ["no", "007", "null", "<<", "~"]
)


@given(
    st.dictionaries(names, st.tuples(names, st.lists(names, max_size=3)), max_size=4), st.sampled_from(["yaml", "json"])
)
def test_what_is_written_reads_back(groups, format):
    document = {
        "groups": {name: {"description": about, "idp_groups": mapped} for name, (about, mapped) in groups.items()}
    }
    read = contents(parse_policy(policy_text(document, format), "p"))
    assert read == {name: (about, [], [], mapped) for name, (about, mapped) in groups.items()}


@given(
    st.text()
    | st.lists(st.sampled_from([*TOP_KEYS, *GROUP_KEYS, *":-[]{}&*,'\"\n\t#?|!", ": ", "  ", "<<", "a"])).map("".join)
)
def test_any_text_gives_a_policy_or_problems_with_lines(text):
    assert all(place.line >= 1 and message for place, message in parse_policy(text, "p").problems)
