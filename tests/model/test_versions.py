"""Version rules live in one table, and a newer server is judged by its own series and by what it offers."""

import ast
from dataclasses import replace
from pathlib import Path

import pytest

import lxauth
from lxauth.session.sources import model_for
from lxauth.state.entity import SERVER
from tests.support.worlds import World

SOURCE = Path(lxauth.__file__).parent
# These take a server's version and extensions in, or write them out, and decide nothing by them.
HARMLESS = {
    "lxd/stream/websocket.py: self.response.extensions['network_stream']",
    "state/server.py: features_of(self.version, self.extensions)",
    "state/server.py: features_of_snap(self.version)",
    "state/server.py: features_released_in(self.version)",
    "state/snapshot.py: sorted(server.extensions)",
}
# Some versions of LXD have these and others lack them, so looking for one in a model tells versions apart.
TELLTALES = {"can_view_privileged_events", "can_view_events", "can_view_operations"}
TELLTALES |= {"placement_group", "replicator", "cluster_link"}


def is_version_fact(node):
    if not isinstance(node, ast.Attribute):
        return False
    if node.attr == "version" and not ast.unparse(node.value).endswith(("server", "self")):
        return False  # An IP network has one too.
    is_model_name = node.attr == "name" and ast.unparse(node.value).endswith("model")
    return is_model_name or node.attr in ("version", "extensions")


def is_model_probe(node):
    if not (isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In | ast.NotIn)):
        return False
    sought = {part.value for part in ast.walk(node.left) if isinstance(part, ast.Constant)}
    return bool(sought & TELLTALES) and "model" in ast.unparse(node.comparators[0])


def version_rules(source):
    """The expressions that do more with a version, the extensions or a model's name than show or copy it."""
    nodes = list(ast.walk(ast.parse(source)))
    records = [node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func)[0].isupper()]
    record_parts = {*records, *(keyword for record in records for keyword in record.keywords)}
    for node in nodes:
        is_copy = node in record_parts or isinstance(node, ast.FormattedValue | ast.Dict)
        if is_model_probe(node) or (not is_copy and any(map(is_version_fact, ast.iter_child_nodes(node)))):
            yield ast.unparse(node)


def test_only_the_table_of_features_tells_versions_apart():
    found = {
        f"{path.relative_to(SOURCE)}: {rule}"
        for path in SOURCE.rglob("*.py")
        for rule in version_rules(path.read_text())
        if path != SOURCE / "state/features.py"
    }
    assert found == HARMLESS


@pytest.mark.parametrize(
    "rule",
    [
        "server.version >= '6.6'",
        "state.server.version.startswith('5.')",
        "numbers(server.version)",
        "'replicators' in server.extensions",
        "known = server.extensions",
        "context.model.name == '6.5'",
        "'can_view_events' in model.types['server']",
        "('server', 'can_view_operations') not in context.model.grantable_pairs",
    ],
)
def test_a_stray_rule_is_found(rule):
    assert list(version_rules(rule))


def report(world, version, lists_entitlements):
    """The server now reports this version, and has the same entitlements as before."""
    model = model_for(world.state)
    offered = {type: model.grantable(type) for type in model.types if lists_entitlements and model.grantable(type)}
    return world.set(server=replace(world.state.server, version=version, offered=offered))


@pytest.mark.parametrize("lists_entitlements", [False, True])
def test_a_newer_lts_release_gains_nothing_from_the_feature_releases(cli, tmp_path, lists_entitlements):
    world = World("5.21.7")
    before = world.save(tmp_path / "before.json")
    after = report(world, "5.21.12", lists_entitlements).save(tmp_path / "after.json")
    result = cli(["diff", before, after])
    assert result.code == 0 and "no differences" in (result.out + result.err).lower()


@pytest.mark.parametrize("type", ["instance_snapshot", "storage_volume_snapshot"])
def test_a_new_entitlement_on_a_snapshot_is_given_by_admin(type):
    world = report(World(), "6.10", True)
    server = world.state.server
    world = world.set(server=replace(server, offered={**server.offered, type: ("can_restore",)}))
    assert (type, "can_restore") in model_for(world.state).implied("server", "admin")


@pytest.mark.parametrize("lists_entitlements", [False, True])
def test_a_leftover_grant_on_a_newer_server_spoils_no_verdict(cli, tmp_path, lists_entitlements):
    world = report(World(), "6.10", lists_entitlements).group("leftover", (SERVER, "can_view_privileged_events"))
    result = cli(f"check tls/starter instance app stop --snapshot {world.save(tmp_path / 'w.json')}")
    assert (result.code, result.out) == (0, "allowed\n")
