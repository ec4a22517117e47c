"""JupyterLab on loopback, in a browser that can reach nothing else."""

import json
import os
import secrets
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager

import nbformat
from playwright.sync_api import sync_playwright

#: JavaScript for the model of that name in the nth dashboard from the top that shows one.
MODEL = """(name, nth) => (window.Bokeh?.documents ?? [])
    .filter(doc => doc.get_model_by_name(name))
    .filter(doc => Bokeh.index.find_one(doc.roots()[0])?.el.checkVisibility())
    .map(doc => [Bokeh.index.find_one(doc.roots()[0]).el.getBoundingClientRect().top, doc])
    .sort(([a], [b]) => a - b)[nth]?.[1].get_model_by_name(name)"""


def write_notebook(path, *cells):
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells = [nbformat.v4.new_code_cell(cell) for cell in cells]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)


def lab_environment(home):
    """Settings for a private server, and its address and token."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex(8)
    config = {
        "ServerApp": {"ip": "127.0.0.1", "port": port, "port_retries": 0, "allow_root": True},
        "IdentityProvider": {"token": token},
        "LabApp": {
            "open_browser": False,
            "expose_app_in_browser": True,
            "news_url": None,
            "extension_manager": "readonly",
            "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        },
    }
    settings = home / "lab/user-settings/@jupyterlab/apputils-extension"
    settings.mkdir(parents=True, exist_ok=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    for name in ("jupyter_server_config.json", "jupyter_lab_config.json"):
        (home / name).write_text(json.dumps(config))
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR")
    environment = os.environ | dict.fromkeys(folders, str(home))
    environment.pop("MPLBACKEND", None)
    return environment, f"http://127.0.0.1:{port}", token


def wait_for_server(address, token):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(300):
        try:
            opener.open(f"{address}/api/status?token={token}", timeout=5).close()
        except OSError:
            time.sleep(0.2)
        else:
            return opener
    raise TimeoutError("JupyterLab did not start")


class Lab:
    """A page, with the console errors and outside requests that it has made."""

    def __init__(self, page, address, token, folder):
        self.folder = folder
        self.page, self.address, self.token = page, address, token
        self.errors, self.outside = [], []
        page.on("console", self._keep_error)
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.route(lambda url: not url.startswith(address), self._block)
        page.set_default_timeout(90_000)

    def _keep_error(self, message):
        """Our own warning counts too: it says that a method of BokehJS could not be replaced."""
        if message.type == "error" or message.text.startswith("xtiming:"):
            self.errors.append(message.text)

    def _block(self, route):
        self.outside.append(route.request.url)
        route.abort()

    def open(self, notebook):
        """Open a notebook, and wait for its kernel."""
        self.page.goto("about:blank")
        self.errors, self.outside = [], []
        self.page.goto(f"{self.address}/lab/tree/{notebook}?token={self.token}&reset")
        current = "window.jupyterapp?.shell.currentWidget"
        self.page.wait_for_function(f"{current}?.sessionContext?.session?.kernel?.status == 'idle'")
        self.page.wait_for_selector(".jp-Notebook .jp-Cell")

    def run(self, notebook):
        """Open a notebook and run all its cells."""
        self.open(notebook)
        self.page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")

    def column(self, source, column, nth=0):
        script = f"([s, c, n]) => Array.from(({MODEL})(s, n).data[c], x => isNaN(x) ? null : x)"
        self.page.wait_for_function(f"([s, n]) => !!({MODEL})(s, n)", arg=[source, nth])
        values = self.page.evaluate(script, [source, column, nth])
        return [float("nan") if value is None else value for value in values]

    def handle(self, control, which=0, nth=0):
        handle = self.page.locator(f".xt-{control}").nth(nth).locator(".noUi-handle").nth(which)
        handle.scroll_into_view_if_needed()
        return handle

    def drag(self, control, pixels, which=0, steps=5):
        box = self.handle(control, which).bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        self.page.mouse.move(x, y)
        self.page.mouse.down()
        self.page.mouse.move(x + pixels, y, steps=steps)
        self.page.mouse.up()


@contextmanager
def jupyterlab(folder, chromium, height=768, python=sys.executable):
    home = folder / ".jupyter"
    environment, address, token = lab_environment(home)
    with (home / "log").open("w") as log:
        server = subprocess.Popen(
            [python, "-m", "jupyterlab"], cwd=folder, env=environment, stdout=log, stderr=log
        )
    try:
        wait_for_server(address, token)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
            page = browser.new_page(viewport={"width": 1366, "height": height})
            yield Lab(page, address, token, folder)
            browser.close()
    finally:
        server.terminate()
        server.wait(30)
