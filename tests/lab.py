"""Drives a private JupyterLab in headless Chromium, for the browser tests and the README's animation."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

PATIENCE = 120  # seconds; only a failure waits this long

# JupyterLab and Chromium both call home unless told not to.
_SERVER = {
    "ServerApp": {
        "ip": "127.0.0.1",
        "port": 0,
        "open_browser": False,
        "allow_root": True,
        "jpserver_extensions": {"jupyter_lsp": False},
    },
    "LabApp": {
        "expose_app_in_browser": True,
        "news_url": None,
        "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "extension_manager": "readonly",
    },
}
_SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "extensionmanager-extension/plugin": {"enabled": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
}
_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_KERNEL = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"


def expect(locator):
    """Playwright's, which `make test` does not install."""
    from playwright import sync_api

    sync_api.expect.set_options(timeout=250 * PATIENCE)
    return sync_api.expect(locator)


def _write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content), encoding="utf-8")


def _address(server, folder):
    """The server takes a free port, and says which in its runtime folder."""
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        for path in (folder / "runtime").glob("jpserver-*.json"):
            try:
                return json.loads(path.read_text(encoding="utf-8"))["url"]
            except json.JSONDecodeError:  # half written
                pass
        time.sleep(0.1)
    raise RuntimeError("JupyterLab did not start:\n" + (folder / "server.log").read_text(encoding="utf-8"))


@contextmanager
def _serve(folder, token, without):
    _write(folder / "config" / "labconfig" / "page_config.json", {"disabledExtensions": dict.fromkeys(without, True)})
    _write(folder / "config" / "jupyter_server_config.json", _SERVER)
    for name, settings in _SETTINGS.items():
        _write(folder / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings", settings)
    places = {
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
        "IPYTHONDIR": "ipython",
    }
    env = os.environ | {name: str(folder / place) for name, place in places.items()} | {"JUPYTER_TOKEN": token}
    with (folder / "server.log").open("wb") as log:
        server = subprocess.Popen([sys.executable, "-m", "jupyterlab"], cwd=folder, env=env, stdout=log, stderr=log)
        try:
            yield _address(server, folder)
        finally:
            server.terminate()  # it ends its kernels first
            try:
                server.wait(30)
            except subprocess.TimeoutExpired:
                server.kill()
                server.wait()


@contextmanager
def open_lab(folder, cells, scale=1, without=()):
    """A `Lab` on a new notebook of these code `cells`, `without` some extensions. All its files go into `folder`."""
    import nbformat
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if chromium is None:
        raise RuntimeError("Chromium is not on PATH. On Debian: apt install chromium")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in cells])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(notebook, folder / "panels.ipynb")
    token = secrets.token_hex(16)
    with _serve(folder, token, without) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_CHROMIUM)
        try:
            context = browser.new_context(
                viewport={"width": 1280, "height": 1100},
                device_scale_factor=scale,
                permissions=["clipboard-read", "clipboard-write"],
            )
            context.set_default_timeout(1000 * PATIENCE)
            lab = Lab(context.new_page(), folder)
            context.route(lambda url: not url.startswith((address, "file:")), lab.refuse)
            lab.page.goto(f"{address}lab/tree/panels.ipynb?token={token}")
            lab.wait_for_kernel()
            yield lab
        finally:
            browser.close()


class Lab:
    def __init__(self, page, folder):
        self.page, self.notebook = page, folder / "panels.ipynb"
        self.refused = []  # whatever was asked of another server

    def refuse(self, route):
        self.refused.append(route.request.url)
        route.abort()

    def wait_for_kernel(self):
        self.page.wait_for_function(f"{_KERNEL}?.status === 'idle'")
        self.page.locator("#jupyterlab-splash").wait_for(state="detached")

    def command(self, name, **arguments):
        self.page.evaluate(
            "async ([name, args]) => { await jupyterapp.commands.execute(name, args) }", [name, arguments]
        )

    def run(self, index):
        """Run a cell to its end, and return its output area."""
        self.page.evaluate("index => { jupyterapp.shell.currentWidget.content.activeCellIndex = index }", index)
        self.command("notebook:run-cell")
        output = self.page.locator(".jp-Notebook .jp-CodeCell").nth(index).locator(".jp-OutputArea")
        printed = output.locator("[data-mime-type='application/vnd.jupyter.stderr']").all_inner_texts()
        if problems := [text for text in printed if "FdaxrWarning" not in text or "Traceback" in text]:
            raise AssertionError("\n".join(problems))
        return output

    def panel(self, index):
        """Run a cell that ends in a panel, and return the panel once its picture is on the screen."""
        panel = self.run(index).locator(".fdaxr-panel")
        self.picture(panel)
        self.settle(panel)
        panel.evaluate("element => element.scrollIntoView({block: 'center'})")
        return panel

    def pointed_panel(self, index):
        """A panel whose pointer is there, and has told the size of the screen."""
        panel = self.panel(index)
        panel.locator(".fdaxr-copy").wait_for()
        self.settle(panel)
        return panel

    def ask(self, expression):
        """The `repr` of an expression in the kernel, which answers after all earlier moves."""
        reply = self.page.evaluate(
            f"async value => (await {_KERNEL}.requestExecute("
            "{code: '', silent: true, user_expressions: {value}}).done).content.user_expressions.value",
            expression,
        )
        if reply["status"] != "ok":
            raise AssertionError(f"{expression}: {reply['ename']}: {reply['evalue']}")
        return reply["data"]["text/plain"]

    def picture(self, panel):
        """The pixels that the browser has decoded, as text."""
        image = panel.locator("img.widget-image").element_handle()
        return self.page.wait_for_function(
            """image => {
                if (!image.complete || !image.naturalWidth) return false;
                const canvas = document.createElement('canvas');
                [canvas.width, canvas.height] = [image.naturalWidth, image.naturalHeight];
                canvas.getContext('2d').drawImage(image, 0, 0);
                return canvas.toDataURL();
            }""",
            arg=image,
        ).json_value()

    def drag(self, slider, by, steps=8, pause=50):
        """Drag a slider's handle `by` a fraction of its track, with a `pause` in ms after each step."""
        handle, track = slider.locator(".noUi-handle"), slider.locator(".noUi-base").bounding_box()
        handle.hover()
        box = handle.bounding_box()
        self.page.mouse.down()
        for step in range(1, steps + 1):
            self.page.mouse.move(box["x"] + box["width"] / 2 + by * track["width"] * step / steps, box["y"] + 8)
            self.page.wait_for_timeout(pause)
        self.page.mouse.up()

    def type(self, slider, text):
        slider.locator(".widget-readout").fill(text)
        self.page.keyboard.press("Enter")

    def control(self, panel, key, variable="panel"):
        """The element of one of `panel.controls`."""
        self.ask(f"{variable}.controls[{key!r}].add_class('key-{key}') and None")
        found = panel.locator(f".key-{key}")
        found.wait_for(state="attached")
        return found

    def spot(self, panel, pane, x, y, variable="panel"):
        """Where on the page a pane shows the point (x, y)."""
        canvas = f"{variable}._canvas"
        place = f"({canvas}.plots[{pane}].ax.transData.transform(({x}, {y})) / {canvas}.figure.bbox.size).tolist()"
        (across, up), box = json.loads(self.ask(place)), panel.locator("img.widget-image").bounding_box()
        return box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"]

    def wait_until(self, expression):
        deadline = time.monotonic() + PATIENCE / 4
        while self.ask(f"bool({expression})") != "True":
            assert time.monotonic() < deadline, expression
            self.page.wait_for_timeout(50)

    def settle(self, panel):
        """Wait until browser and kernel agree: a widget holds a value back until the kernel has dealt with the last."""
        image, seen = panel.locator("img.widget-image"), []
        while len(seen) < 3 or len(set(seen[-3:])) > 1:
            self.ask("None")
            seen.append(image.get_attribute("src"))

    def theme(self, name):
        self.command("apputils:change-theme", theme=name)
        self.page.locator(f"body[data-jp-theme-name='{name}']").wait_for(state="attached")
        self.page.locator("#jupyterlab-splash").wait_for(state="detached")
