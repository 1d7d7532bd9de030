from tests.support.live import live_world, needs_lxd
from tests.support.openfga import MEMORY, needs_openfga, running

pytestmark = [needs_lxd, needs_openfga]


def test_a_rename_changes_no_tuple_and_a_new_instance_has_no_old_grants(cli):
    with live_world("team") as (lxd, _), running(database=MEMORY) as fga:
        env = {"LXD_DIR": str(lxd.dir), "FGA_API_URL": fga.url, "FGA_STORE_ID": fga.new_store()}
        create = ("lxc", "init", "--empty", "two", "--storage", "fast")

        def may_exec():
            return cli("check group/renamers instance two can_exec --engine openfga", env=env)[:2]

        lxd.run(*create[:3], "one", *create[4:])
        lxd.run("lxc", "auth", "group", "create", "renamers")
        lxd.run("lxc", "auth", "group", "permission", "add", "renamers", "project", "default", "can_view")
        lxd.run(
            "lxc", "auth", "group", "permission", "add", "renamers", "instance", "one", "can_exec", "project=default"
        )
        assert cli("store sync", env=env).code == 0
        before = fga.tuples(env["FGA_STORE_ID"], with_marker=True)
        lxd.run("lxc", "rename", "one", "two")
        assert cli("store sync", env=env) == (0, "", "")
        assert fga.tuples(env["FGA_STORE_ID"], with_marker=True) == before
        assert may_exec() == (0, "allowed\n")
        lxd.run("lxc", "delete", "two")
        lxd.run(*create)
        assert may_exec() == (2, "")
        changes = cli("store sync -f json", env=env).json["changes"]
        assert [one["action"] for one in changes if one["relation"] == "can_exec"] == ["delete"]
        assert may_exec() == (1, "denied\n")
