import functools
import shutil

import pytest
from pages import Tab

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def pytest_configure(config):
    config.addinivalue_line("markers", "firefox_too: run in Firefox as well as in Chromium")
    config.addinivalue_line("markers", "chromium_only(reason): an exception to a module's firefox_too")


def pytest_generate_tests(metafunc):
    marker = metafunc.definition.get_closest_marker
    if marker("firefox_too") and not marker("chromium_only"):
        metafunc.parametrize("browser", ["chromium", "firefox"], indirect=True)


@pytest.fixture(scope="session")
def launch():
    """Starts each of the system's own browsers once."""
    playwright = pytest.importorskip("playwright.sync_api")

    @functools.cache
    def start(name):
        if not (path := shutil.which(name) or shutil.which(f"{name}-esr")):
            pytest.skip(f"needs {name}")
        if name == "firefox":
            # This channel speaks WebDriver BiDi, and so needs no patched build.
            return driver.firefox.launch(executable_path=path, channel="moz-firefox")
        return driver.chromium.launch(executable_path=path, args=QUIET)

    with playwright.sync_playwright() as driver:
        playwright.expect.set_options(timeout=30_000)
        yield start


@pytest.fixture
def browser(launch, request):
    return launch(getattr(request, "param", "chromium"))


@pytest.fixture
def tab(browser):
    """Every test ends by checking that its page logged no error and asked for nothing from outside."""
    context = browser.new_context(viewport={"width": 1200, "height": 900})
    tab = Tab(context.new_page())
    yield tab
    context.close()
    assert tab.errors == []
    assert [url for url in tab.requests if not url.startswith((tab.home, "data:", "blob:"))] == []
