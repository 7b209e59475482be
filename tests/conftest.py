import os
import shutil
import subprocess
import sys

# Tests run side by side, and threads that wait for a busy core are slower than one thread.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys):
    """Run `pinn ...` in this process, and return its status and output as a finished process would."""
    from pinn.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, status, output.out, output.err)

    return run


@pytest.fixture(scope="module")
def cli_process():
    """Run `pinn ...` as a real process."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "pinn", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=900, **options)

    return run


@pytest.fixture
def browser_page():
    """Open a report in Chromium. The test fails if the page has errors or asks for anything but itself."""
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    executable = next(filter(None, map(shutil.which, names)), None)
    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=executable, args=["--disable-background-networking"]
        )

        def open_page(path):
            page, address = browser.new_page(), path.resolve().as_uri()
            page.on("pageerror", lambda error: problems.append(error))
            page.on(
                "request", lambda r: r.url == address or r.url.startswith("data:") or problems.append(r.url)
            )
            page.goto(address)
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            return page

        yield open_page
        browser.close()
    assert not problems


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The run folder of `pinn train` with these overrides. Each is trained once: do not change it."""
    from pinn.cli.main import main

    folders = {}

    def train(*overrides):
        if overrides not in folders:
            folder = tmp_path_factory.mktemp("trained") / "run"
            assert main(["train", "test_rows=400", *overrides, f"run_dir={folder}"]) == 0
            folders[overrides] = folder
        return folders[overrides]

    return train


@pytest.fixture(scope="session")
def gmab_run(trained):
    """The default experiment, after a few seconds."""
    return trained(
        "trainer.max_steps=400", "sampling.points_per_step=256", "network.width=24", "test_rows=2000"
    )
