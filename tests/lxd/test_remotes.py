import pytest

from lxauth.errors import FileError, LxauthError
from lxauth.lxd.connection import installation
from lxauth.lxd.connection.installation import socket_path
from lxauth.lxd.connection.remotes import find_remote, remote_names

PLAIN, SNAP = ".config/lxc", "snap/lxd/common/config"


@pytest.fixture(autouse=True)
def own_places(monkeypatch, tmp_path):
    sockets = ("SNAP_SOCKET", "SNAP_USER_SOCKET", "PACKAGE_SOCKET")
    for name in (*sockets, "SNAP_PROGRAM", "PACKAGE_GLOBAL_FOLDER", "SNAP_GLOBAL_FOLDER"):
        monkeypatch.setattr(installation, name, str(tmp_path / name))


@pytest.fixture
def environ(tmp_path):
    return {"HOME": str(tmp_path), "PATH": str(tmp_path / "snap/bin")}


def configure(folder, *names, default=None, text=""):
    folder.mkdir(parents=True, exist_ok=True)
    entries = "".join(f"  {name}:\n    addr: https://{name}.invalid:8443\n" for name in names)
    (folder / "config.yml").write_text(f"default-remote: {default or ''}\nremotes:\n{entries}{text}")
    return folder


def test_sockets_are_tried_in_order(tmp_path):
    assert socket_path({}) == installation.PACKAGE_SOCKET
    for name in ("SNAP_USER_SOCKET", "SNAP_SOCKET"):
        (tmp_path / name).touch()
        assert socket_path({}) == getattr(installation, name)
    assert socket_path({"LXD_DIR": "dir"}) == "dir/unix.socket"
    assert socket_path({"LXD_DIR": "dir", "LXD_SOCKET": "other"}) == "other"


def test_an_unwritable_snap_socket_is_still_named_when_it_is_the_only_one(tmp_path, monkeypatch):
    (tmp_path / "SNAP_SOCKET").touch()
    monkeypatch.setattr(installation.os, "access", lambda *_: False)
    assert socket_path({}) == installation.SNAP_SOCKET


def test_without_a_config_the_global_file_and_variable_are_skipped(tmp_path, environ):
    configure(tmp_path / "PACKAGE_GLOBAL_FOLDER", "shared")
    remote = find_remote(None, environ | {"LXC_REMOTE": "shared"})
    assert (remote.name, remote.address) == ("local", f"unix:{installation.PACKAGE_SOCKET}")


def test_the_folder_of_the_lxc_on_the_path_comes_first(tmp_path, environ):
    plain = configure(tmp_path / PLAIN, "both", "a", default="a")
    snap = configure(tmp_path / SNAP, "both", "b", default="b")
    assert [find_remote(name, environ).folder for name in (None, "both", "b")] == [plain, plain, snap]
    (tmp_path / "snap/bin").mkdir()
    (tmp_path / "snap/bin/lxc").touch(0o755)
    assert [find_remote(name, environ).folder for name in (None, "both", "a")] == [snap, snap, plain]
    assert remote_names(environ) == ["a", "b", "both", "local"]


PROGRAMS = {
    "Ubuntu's wrapper": b'#!/bin/sh\nSNAP_BIN="/snap/bin/$(basename "$0")"\nexec "$SNAP_BIN" "$@"\n',
    "a script that runs the snap": b'#!/bin/sh\nexec snap run lxd.lxc "$@"\n',
    "another script": b'#!/bin/sh\nexec "$MY_LXC" "$@"\n',
    "a package": b"\x7fELF /snap/bin",
}


def with_lxc(tmp_path, kind):
    """Return the variables of a user whose PATH has this kind of `lxc`, or none."""
    program = tmp_path / "sbin/lxc"
    program.parent.mkdir()
    if kind == "a link to the snap":
        (tmp_path / "snap-bin").mkdir()
        (tmp_path / "snap-bin/snap").touch(0o755)
        program.symlink_to(tmp_path / "snap-bin/snap")
    elif kind:
        program.write_bytes(PROGRAMS[kind])
        program.chmod(0o755)
    return {"HOME": str(tmp_path), "PATH": str(program.parent)}


@pytest.mark.parametrize(
    ("kind", "default", "is_sure"),
    [
        ("Ubuntu's wrapper", "prod", True),
        ("a script that runs the snap", "prod", True),
        ("a link to the snap", "prod", True),
        ("a package", "old", True),
        ("another script", "old", False),
        (None, "old", False),
    ],
)
def test_case_70_the_default_remote_is_that_of_the_lxc_which_would_run(tmp_path, kind, default, is_sure):
    configure(tmp_path / PLAIN, "old", "both", default="old")
    configure(tmp_path / SNAP, "prod", "both", default="prod")
    environ = with_lxc(tmp_path, kind)
    remote = find_remote(None, environ)
    assert (remote.name, not remote.doubt) == (default, is_sure)
    assert [find_remote(name, environ).doubt for name in ("old", "prod", "both")] == ["", "", ""]


@pytest.mark.parametrize(("kind", "left_over"), [("a package", SNAP), ("Ubuntu's wrapper", PLAIN)])
def test_case_70_a_leftover_folder_gives_no_default_remote(tmp_path, kind, left_over):
    (tmp_path / SNAP).mkdir(parents=True)
    configure(tmp_path / left_over, "old", default="old")
    assert find_remote(None, with_lxc(tmp_path, kind)).name == "local"


def test_a_snap_that_has_never_run_takes_over_the_packages_folder(tmp_path):
    configure(tmp_path / PLAIN, "old", default="old")
    assert find_remote(None, with_lxc(tmp_path, "Ubuntu's wrapper")).name == "old"


def test_without_lxc_on_the_path_an_installed_snap_comes_first(tmp_path):
    configure(tmp_path / PLAIN, "old", default="old")
    configure(tmp_path / SNAP, "prod", default="prod")
    (tmp_path / "SNAP_PROGRAM").touch()
    remote = find_remote(None, with_lxc(tmp_path, None))
    assert remote.name == "prod" and "old.invalid" in remote.doubt


def test_case_70_the_snap_ignores_lxd_conf(tmp_path):
    configure(tmp_path / SNAP, "prod", default="prod")
    chosen = configure(tmp_path / "chosen", "ci", default="ci")
    environ = with_lxc(tmp_path, "Ubuntu's wrapper") | {"LXD_CONF": str(chosen)}
    remote = find_remote(None, environ)
    assert remote.name == "prod" and "LXD_CONF" in remote.doubt
    assert (find_remote("ci", environ).folder, find_remote("ci", environ).doubt) == (chosen, "")


def test_one_name_for_two_servers_is_in_doubt(tmp_path):
    configure(tmp_path / PLAIN, "prod")
    configure(tmp_path / SNAP, text="  prod: {addr: 'https://user:hunter2@other.invalid'}\n")
    doubt = find_remote("prod", with_lxc(tmp_path, None)).doubt
    assert "other.invalid" in doubt and "hunter2" not in doubt


@pytest.mark.parametrize(("kind", "socket"), [("Ubuntu's wrapper", "SNAP_SOCKET"), ("a package", "PACKAGE_SOCKET")])
def test_the_socket_is_that_of_the_lxc_which_would_run(tmp_path, kind, socket):
    (tmp_path / "PACKAGE_SOCKET").touch()
    assert socket_path(with_lxc(tmp_path, kind)) == str(tmp_path / socket)


def test_lxd_conf_is_the_only_folder(tmp_path, environ):
    configure(tmp_path / PLAIN, "a")
    assert remote_names(environ | {"LXD_CONF": str(configure(tmp_path / "chosen", "c"))}) == ["c", "local"]


@pytest.mark.parametrize(("own", "shared"), [(PLAIN, "PACKAGE_GLOBAL_FOLDER"), (SNAP, "SNAP_GLOBAL_FOLDER")])
def test_global_remotes_fill_in(tmp_path, environ, own, shared):
    own, shared = configure(tmp_path / own, "both"), configure(tmp_path / shared, "both", "all", default="all")
    remote = find_remote("all", environ)
    assert (remote.folder, remote.server_certificate) == (own, shared / "servercerts/all.crt")
    assert find_remote("both", environ).server_certificate == own / "servercerts/both.crt"
    assert find_remote(None, environ).name == "local"
    assert find_remote(None, environ | {"LXC_REMOTE": "all"}).name == "all"


def test_local_keeps_only_its_project_and_other_sockets_their_path(tmp_path, environ):
    text = "  local:\n    addr: https://x.invalid\n    project: 007\n  other:\n    addr: unix:///made/up\n"
    configure(tmp_path / PLAIN, text=text)
    assert (find_remote("local", environ).is_socket, find_remote("local", environ).project) == (True, "007")
    assert find_remote("other", environ).address == "unix:/made/up"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, environ, encoding):
    file = configure(tmp_path / PLAIN, "a", default="a") / "config.yml"
    file.write_bytes(file.read_text().replace("\n", "\r\n").encode(encoding))
    assert find_remote(None, environ).address == "https://a.invalid:8443"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("prd", "no remote `prd`; did you mean `prod`"),
        ("ubuntu", "only serves images"),
        ("public", "only serves images"),
        ("streams", "only serves images"),
        ("bare", "has no https:// or unix: address"),
    ],
)
def test_remotes_that_cannot_be_used(tmp_path, environ, name, message):
    text = "  public: {public: true}\n  streams: {protocol: simplestreams}\n  bare:\n"
    configure(tmp_path / PLAIN, "prod", "ubuntu", text=text)
    with pytest.raises(LxauthError, match=message):
        find_remote(name, environ)


@pytest.mark.parametrize("text", ["- a", "remotes: [a]", "remotes: {a: b}", "remotes: {a: {addr: [b]}}", "a: ["])
def test_a_damaged_config_is_named(tmp_path, environ, text):
    (configure(tmp_path / PLAIN) / "config.yml").write_text(text)
    with pytest.raises(FileError, match=r"config\.yml"):
        find_remote(None, environ)
