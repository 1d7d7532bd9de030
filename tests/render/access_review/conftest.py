import pytest

from tests.support.browser import CHROMIUM, chromium


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("no browser: install Debian's chromium, and lxauth[browser]")
    with chromium() as started:
        yield started


@pytest.fixture
def opened(browser, cli, tmp_path):
    """Opens a review's page. The test fails if the page asks for anything, or the browser reports an error."""
    contexts, faults = [], []

    def open_page(world=None, *words, env=None, **options):
        path = tmp_path / "review.html"
        source = [] if env else ["--snapshot", world.save(tmp_path / "world.json")] if world else ["--demo"]
        assert cli(["review", *source, "-o", path, *words], env=env).code in (0, 3)
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.set_default_timeout(15_000)
        page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.goto(path.as_uri())
        page.faults = faults
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
