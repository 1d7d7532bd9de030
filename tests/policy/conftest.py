import pytest


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Writes files, by their paths below a new working folder."""
    monkeypatch.chdir(tmp_path)

    def write(texts):
        for name, text in texts.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.fixture
def plan(cli, files, tmp_path):
    """Plans a text as `p.yaml`, on the demo or on a world."""

    def run(text, options="", world=None, format="json"):
        files({"p.yaml": text})
        source = f"--snapshot {world.save(tmp_path / 'w.json')}" if world else "--demo"
        return cli(f"plan p.yaml {source} -f {format} {options}")

    return run
