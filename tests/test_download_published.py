"""`make data`, against a server on loopback that lays files out as GitHub does."""

import hashlib
import os
import subprocess
import sys
import threading
import tomllib
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

CONTENT = b"load,sag\r\n1,2\r\n"
NAMES = ("first.csv", "second file.csv")


@pytest.fixture
def mirror(tmp_path):
    """The folder that is served, and its address."""
    folder = tmp_path / "mirror"
    folder.mkdir()
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}).start()
        yield folder, f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def make_data(root, tmp_path, mirror):
    def run(*options):
        options = " ".join([f"--server {mirror[1]}", f"--out {tmp_path / 'out'}", *options])
        command = ["make", "--silent", "data", f"PYTHON={sys.executable}", f"DATA_OPTIONS={options}"]
        env = {**os.environ, "no_proxy": "127.0.0.1"}
        return subprocess.run(command, cwd=root, env=env, capture_output=True, text=True, timeout=60)

    return run


@pytest.fixture
def two_files(tmp_path, mirror, make_data):
    """The server's folder of two files, the folder that they are to reach, and the command."""
    served = mirror[0] / "lab" / "tests" / "abc123"
    served.mkdir(parents=True)
    listing = ""
    for name in NAMES:
        (served / name).write_bytes(CONTENT)
        listing += f'["beam/{name}"]\nrepository = "lab/tests"\ncommit = "abc123"\npath = "{name}"\n'
        listing += f'sha256 = "{hashlib.sha256(CONTENT).hexdigest()}"\n'
    (tmp_path / "list.toml").write_text(listing)
    return served, tmp_path / "out" / "beam", partial(make_data, f"--list {tmp_path / 'list.toml'}")


def test_files_arrive_unchanged_and_are_not_asked_for_again(two_files):
    served, out, download = two_files
    assert download().returncode == 0
    assert {path.name: path.read_bytes() for path in out.iterdir()} == dict.fromkeys(NAMES, CONTENT)
    for name in NAMES:
        (served / name).unlink()
    again = download()
    assert (again.returncode, again.stdout.count("already here")) == (0, 2)


@pytest.mark.parametrize(("content", "cause"), [(None, "404"), (CONTENT[:-3], "SHA-256")])
def test_a_missing_or_altered_file_is_refused_and_the_other_is_kept(two_files, content, cause):
    served, out, download = two_files
    (served / NAMES[0]).unlink()
    if content:
        (served / NAMES[0]).write_bytes(content)
    done = download()
    assert done.returncode != 0
    assert cause in done.stderr and "1 of 2" in done.stderr and "Traceback" not in done.stderr
    assert [path.name for path in out.iterdir()] == [NAMES[1]]


def test_a_file_that_the_user_edited_is_not_overwritten(two_files):
    _, out, download = two_files
    out.mkdir(parents=True)
    (out / NAMES[0]).write_text("mine")
    done = download()
    assert done.returncode != 0 and "differs from the published file" in done.stderr
    assert (out / NAMES[0]).read_text() == "mine"


def test_the_listed_checksums_are_those_of_the_published_files(root, tmp_path, mirror, make_data, published):
    sources = tomllib.loads((root / "tools" / "published.toml").read_text())
    for name, source in sources.items():
        served = mirror[0] / source["repository"] / source["commit"] / source["path"]
        served.parent.mkdir(parents=True, exist_ok=True)
        served.write_bytes(published(name).read_bytes())
    done = make_data()
    assert (done.returncode, done.stdout.count("downloaded")) == (0, len(sources)), done.stderr
    assert all((tmp_path / "out" / name).read_bytes() == published(name).read_bytes() for name in sources)
