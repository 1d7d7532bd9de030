from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lxauth.errors import FileError
from lxauth.model.callers import ROOT, with_callers
from lxauth.model.dsl import parse_dsl, to_dsl
from lxauth.model.families import FAMILIES, family_model, family_of
from lxauth.state.server import Server
from lxauth.state.types import TYPES
from tests.support.worlds import World

PARENTS = {name: row.parent for name, row in TYPES.items()}
DSL = to_dsl(family_model(FAMILIES[-1]))


@pytest.mark.parametrize(
    ("versions", "family"),
    [
        ("5.0.2 5.21.3 5.21.4 6.2 6.5", "6.5"),
        ("5.21.5 5.21.7 5.21.12", "5.21.7"),
        ("6.6 6.7", "6.7"),
        ("6.8 6.9", "6.9"),
        ("6.10 6.10.4 7.0", "6.10"),
    ],
)
def test_the_family_of_a_version(versions, family):
    extensions = {
        "6.7": {"instance_placement_groups"},
        "6.9": {"instance_placement_groups", "replicators", "cluster_links"},
    }
    servers = [Server(version, frozenset(extensions.get(family, ()))) for version in versions.split()]
    assert {family_of(server).name for server in servers} == {family}


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_the_dsl_reads_back_and_root_holds_everything(family):
    model = with_callers(family_model(family))
    read = with_callers(parse_dsl(to_dsl(model), "m", PARENTS))
    assert (read.types, read.parents) == (model.types, model.parents)
    assert model.implied("server", ROOT) == {(type, name) for type in model.types for name in model.entitlements(type)}


@pytest.mark.filterwarnings("ignore:LXD 7.1")
def test_a_newer_server_gets_one_warning_and_no_verdict_from_the_pattern(cli, tmp_path):
    world = World()
    offered = {"project": ("can_view_widgets", "can_edit_widgets", "widget_manager"), "instance": ("can_hibernate",)}
    world.set(server=replace(world.state.server, version="7.1", offered=offered)).group(
        "empty", (world.find("project lab"), "widget_manager"), "project lab can_view"
    )
    lines = [
        "ana project web can_edit_widgets",
        "fay project web can_view_widgets",
        "stray project lab can_edit_widgets",
    ]
    lines += ["ci instance db can_hibernate project=web", "fay project web can_edit_widgets"]
    result = cli(f"check --batch - --snapshot {world.save(tmp_path / 'w.json')}", stdin="\n".join(lines))
    assert [line.split()[0] for line in result.out.splitlines()] == ["unknown"] * 4 + ["denied"]
    assert result.err.count("warning: LXD 7.1 is newer") == 1 and result.err.count("only infers") == 4


def test_a_model_file_replaces_the_built_in_one(cli, tmp_path):
    (tmp_path / "m.fga").write_bytes(
        DSL.replace("define can_exec: [group#member]", "define can_exec: [group#member] or can_update_state # ours")
        .replace("\n", "\r\n")
        .encode("utf-8-sig")
    )
    assert [
        cli(f"check starter instance app can_exec --demo {option}").code for option in ("", f"--model {tmp_path}/m.fga")
    ] == [1, 0]
    assert cli(f"check old-web instance app can_exec project=web --demo --model {tmp_path}/m.fga").code == 0


@pytest.mark.parametrize(
    ("definition", "cause"),
    [
        ("can_view and can_edit", "intersection"),
        ("can_view but not can_edit", "exclusion"),
        ("[identity with office_hours]", "condition"),
        ("can_fly", "no relation `can_fly`"),
        ("admin from server", "not the relation from"),
        ("[robot]", "no type for `robot`"),
        ("can_view or", "cannot read"),
    ],
)
def test_anything_but_a_union_is_refused_with_its_line(definition, cause):
    with pytest.raises(FileError, match=f"^m:{DSL.count(chr(10)) + 1}: .*{cause}"):
        parse_dsl(f"{DSL}    define odd: {definition}\n", "m", PARENTS)


@given(st.integers(0, DSL.count("\n")), st.text(max_size=30) | st.sampled_from(DSL.split("\n")))
def test_any_edit_gives_a_model_or_an_error_with_a_line(number, line):
    lines = DSL.split("\n")
    lines[number] = line
    try:
        model = with_callers(parse_dsl("\n".join(lines), "m", PARENTS))
    except FileError as error:
        assert error.message.split(":")[1].isdigit()
    else:
        assert model.implied("server", ROOT)
