import pytest

from lxauth.errors import FileError, LxauthError
from lxauth.lxd.connection import remotes
from lxauth.lxd.connection.remotes import find_remote, remote_names, socket_path

PLAIN, SNAP = ".config/lxc", "snap/lxd/common/config"


@pytest.fixture(autouse=True)
def own_places(monkeypatch, tmp_path):
    for name in ("SNAP_SOCKET", "SNAP_USER_SOCKET", "PACKAGE_SOCKET", "PACKAGE_GLOBAL_FOLDER", "SNAP_GLOBAL_FOLDER"):
        monkeypatch.setattr(remotes, name, str(tmp_path / name))


@pytest.fixture
def environ(tmp_path):
    return {"HOME": str(tmp_path), "PATH": str(tmp_path / "snap/bin")}


def configure(folder, *names, default=None, text=""):
    folder.mkdir(parents=True, exist_ok=True)
    entries = "".join(f"  {name}:\n    addr: https://{name}.invalid:8443\n" for name in names)
    (folder / "config.yml").write_text(f"default-remote: {default or ''}\nremotes:\n{entries}{text}")
    return folder


def test_sockets_are_tried_in_order(tmp_path):
    assert socket_path({}) == remotes.PACKAGE_SOCKET
    for name in ("SNAP_USER_SOCKET", "SNAP_SOCKET"):
        (tmp_path / name).touch()
        assert socket_path({}) == getattr(remotes, name)
    assert socket_path({"LXD_DIR": "dir"}) == "dir/unix.socket"
    assert socket_path({"LXD_DIR": "dir", "LXD_SOCKET": "other"}) == "other"


def test_an_unwritable_snap_socket_is_still_named_when_it_is_the_only_one(tmp_path, monkeypatch):
    (tmp_path / "SNAP_SOCKET").touch()
    monkeypatch.setattr(remotes.os, "access", lambda *_: False)
    assert socket_path({}) == remotes.SNAP_SOCKET


def test_without_a_config_the_global_file_and_variable_are_skipped(tmp_path, environ):
    configure(tmp_path / "PACKAGE_GLOBAL_FOLDER", "shared")
    remote = find_remote(None, environ | {"LXC_REMOTE": "shared"})
    assert (remote.name, remote.address) == ("local", f"unix:{remotes.PACKAGE_SOCKET}")


def test_the_folder_of_the_lxc_on_the_path_comes_first(tmp_path, environ):
    plain = configure(tmp_path / PLAIN, "both", "a", default="a")
    snap = configure(tmp_path / SNAP, "both", "b", default="b")
    assert [find_remote(name, environ).folder for name in (None, "both", "b")] == [plain, plain, snap]
    (tmp_path / "snap/bin").mkdir()
    (tmp_path / "snap/bin/lxc").touch(0o755)
    assert [find_remote(name, environ).folder for name in (None, "both", "a")] == [snap, snap, plain]
    assert remote_names(environ) == ["a", "b", "both", "local"]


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
