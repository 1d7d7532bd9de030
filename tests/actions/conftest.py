import pytest


@pytest.fixture
def script(tmp_path):
    """Saves a script, and gives its path."""

    def save(text, name="job.sh"):
        path = tmp_path / name
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return path

    return save
