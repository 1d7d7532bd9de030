from tests.writes.races.conftest import server  # noqa: F401
