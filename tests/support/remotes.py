"""An `lxc` configuration folder for tests."""


def https_environ(folder, address="https://127.0.0.1:8443", **settings):
    """Variables under which the default remote is `lab`, at this address."""
    lines = "".join(f"    {key}: {value}\n" for key, value in {"addr": address, **settings}.items())
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yml").write_text(f"default-remote: lab\nremotes:\n  lab:\n{lines}")
    return {"LXD_CONF": str(folder), "LXD_GLOBAL_CONF": str(folder / "global")}


def socket_environ(folder):
    return {"LXD_CONF": str(folder / "no-config"), "LXD_DIR": str(folder)}
