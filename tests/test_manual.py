"""The manual's examples are run and their output is compared. CONTRIBUTING.md says how pages mark them."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"(?:^<!-- (?P<mark>file: [^\n]+|output) -->\n)?^```(?P<language>[^\n]*)\n(?P<text>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)
PICTURE = re.compile(r"^<!-- picture: (\S+?)(?:#(\d+))? -->\n!\[[^]]*\]\((.+)\)", re.MULTILINE)


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    return [found.groups("") for found in BLOCK.finditer(page.read_text(encoding="utf-8"))]


def has_examples(page):
    return any(language in ("python", "console") and not mark for mark, language, _ in blocks(page))


def shows(shown, printed):
    """Whether a page's text occurs in the output, whatever the spacing. `...` stands for anything."""
    pieces = [re.escape(piece.strip()) for piece in " ".join(shown.split()).split("...")]
    # The ends must not cut a word or a number in two: "valid" is not in "invalid", nor 0.5 in 0.55.
    start = r"(?<![\w.-])" if pieces[0] else ""
    end = r"(?!\w|\.\d)" if pieces[-1] else ""
    return re.search(start + ".*?".join(pieces) + end, " ".join(printed.split())) is not None


def commands(text):
    """Each command of a console block, with its exit status and the output shown under it."""
    for entry in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, _, shown = entry.partition("\n")
        status = re.search(r"# exit (\d)$", command)
        yield command, int(status[1]) if status else 0, shown


class Terminal:
    """Runs a page's commands and scripts. Each returns its exit status and all that it printed."""

    def __init__(self, warm_python, env, output):
        self.warm_python = warm_python
        self.env = env
        self.output = output

    def script(self, folder, *arguments):
        request = json.dumps([str(part) for part in (folder, self.output, *arguments)])
        print(request, file=self.warm_python.stdin, flush=True)
        return int(self.warm_python.stdout.readline()), self.output.read_text(encoding="utf-8")

    def command(self, folder, command):
        unquoted = re.sub(r"""'[^']*'|"[^"$]*\"""", "", command)
        if command.startswith("dfk ") and not re.search(r"[|&;<>$*{]", unquoted):
            return self.script(folder, BIN / "dfk", *shlex.split(command, comments=True)[1:])
        merged = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        done = subprocess.run(["bash", "-c", command], cwd=folder, env=self.env, timeout=600, **merged)
        return done.returncode, done.stdout


@pytest.fixture(scope="module")
def terminal(server, tmp_path_factory):
    env = {**os.environ, **server, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "COLUMNS": "110"}
    command = [sys.executable, "-u", ROOT / "tests" / "warm_python.py"]
    with subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as warm:
        yield Terminal(warm, env, tmp_path_factory.mktemp("terminal") / "output.txt")


def output_of(example, ending, expected_status=0):
    status, printed = ending
    if status != expected_status or "Traceback" in printed:
        pytest.fail(f"{example}\nexits with {status}, not {expected_status}:\n{printed}", False)
    return printed


def run_page(page, folder, terminal):
    printed = ""
    outdated = []
    for mark, language, text in blocks(page):
        outputs = []
        if mark.startswith("file: "):
            path = folder / mark.removeprefix("file: ")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        elif mark == "output":
            outputs.append((text, printed))
        elif language == "python":
            (folder / "example_script.py").write_text(text, encoding="utf-8")
            printed = output_of(text, terminal.script(folder, folder / "example_script.py"))
        elif language == "console":
            for command, status, shown in commands(text):
                outputs.append((shown, output_of(command, terminal.command(folder, command), status)))
        outdated += [f"The page shows:\n{a}\nThe output is:\n{b}" for a, b in outputs if not shows(a, b)]
    if outdated:
        pytest.fail("\n".join(outdated), False)


def screenshot(report, figure, picture):
    """Photograph a report's figure of that number, or else its verdict."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 960, "height": 720}, device_scale_factor=1.25)
        page.goto(report.as_uri())
        part = page.locator("figure").nth(int(figure) - 1) if figure else page.locator("#verdict")
        part.screenshot(path=picture)


def redraw(drawn, figure, shown):
    if drawn.suffix == ".html":
        screenshot(drawn, figure, shown)
        drawn = shown
    picture = Image.open(drawn).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(shown, optimize=True)  # A third of the size.


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=page_name)
def test_the_examples_print_what_the_page_shows(page, tmp_path, terminal, published, pytestconfig):
    code = "\n".join(text for _, language, text in blocks(page) if language != "sh")
    for name in set(re.findall(r"published/(\w+/[\w.-]*\w)", code)):
        copy = tmp_path / "published" / name
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(published(name), copy)

    run_page(page, tmp_path, terminal)

    for drawn, figure, shown in PICTURE.findall(page.read_text(encoding="utf-8")):
        assert (tmp_path / drawn).exists(), f"The examples did not draw {drawn}."
        if pytestconfig.getoption("redraw"):
            redraw(tmp_path / drawn, figure, page.parent / shown)


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("", True),
        ("Verdict:  invalid.\nThe gap is 0.55", True),
        ("Verdict: ... is 0.5...", True),
        ("valid.", False),
        ("The gap is 0.5", False),
        ("The gap is 0", False),
        ("gap ... Verdict", False),
    ],
)
def test_shown_output_is_matched_in_order_and_in_whole_words(shown, expected):
    assert shows(shown, "Verdict: invalid. The gap\nis 0.55 mm.") == expected


@pytest.mark.parametrize(
    "example",
    [
        "```console\n$ echo 2\n3\n```",
        "```console\n$ true  # exit 1\n```",
        "```console\n$ dfk validate --no-such-option\n```",
        "```python\nassert 1 == 2\n```",
        "```python\nprint(2)\n```\n\n<!-- output -->\n```text\n3\n```",
    ],
)
def test_a_page_that_shows_something_else_fails(tmp_path, terminal, example):
    page = tmp_path / "page.md"
    page.write_text(example)
    with pytest.raises(pytest.fail.Exception):
        run_page(page, tmp_path, terminal)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`|\$\$.*?\$\$", "", BLOCK.sub("", page.read_text(encoding="utf-8")), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], target
