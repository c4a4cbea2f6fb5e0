"""A browser, and a server with the console, that these tests share."""

import contextlib

import pytest
from playwright.sync_api import sync_playwright

from rig.console import Console, launch
from rig.server import Server


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright, launch(playwright) as browser:
        yield browser


@pytest.fixture(scope="session")
def server(binary, tmp_path_factory):
    with Server(binary, tmp_path_factory.mktemp("console"), ui=True) as server:
        server.initialise()
        yield server


@pytest.fixture
def visit(browser, new_server):
    """Opens a route on a server or client. By asking for `new_server` it closes its tabs before their servers stop."""
    with contextlib.ExitStack() as stack:

        def open_tab(target, route="", **options):
            return stack.enter_context(contextlib.closing(Console(browser, target.url, **options))).open(route)

        yield open_tab
