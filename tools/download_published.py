"""Download the published files that published.toml lists, and keep those whose checksums match.

It needs only the standard library, so `make data` works before anything is installed.
"""

import argparse
import hashlib
import http.client
import sys
import tomllib
import urllib.request
from pathlib import Path
from urllib.parse import quote

GITHUB = "https://raw.githubusercontent.com"
TIMEOUT_SECONDS = 30
MAX_BYTES = 10_000_000  # Far above any listed file. A longer answer is cut here, and so fails its checksum.


class DownloadError(Exception):
    """One file could not be had. The message says why."""


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def fetch(url: str, expected_checksum: str) -> bytes:
    try:
        with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response:
            content: bytes = response.read(MAX_BYTES)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise DownloadError(f"cannot download {url}: {error}") from error
    if checksum(content) != expected_checksum:
        raise DownloadError(f"{url} has the SHA-256 {checksum(content)}, not {expected_checksum}.")
    return content


def provide(target: Path, source: dict[str, str], server: str) -> str:
    """Make sure that `target` is the published file, and return what was done."""
    if target.exists():
        if checksum(target.read_bytes()) != source["sha256"]:
            raise DownloadError("it differs from the published file. Move it away, and try again.")
        return "already here"
    url = f"{server.rstrip('/')}/{source['repository']}/{source['commit']}/{quote(source['path'])}"
    content = fetch(url, source["sha256"])
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{target.name}.part")
    partial.write_bytes(content)
    partial.replace(target)
    return "downloaded"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("published"), help="the folder to fill")
    parser.add_argument("--server", default=GITHUB, help="a mirror that serves /OWNER/REPOSITORY/COMMIT/PATH")
    parser.add_argument("--list", type=Path, default=Path(__file__).with_name("published.toml"))
    arguments = parser.parse_args()

    sources = tomllib.loads(arguments.list.read_text(encoding="utf-8"))
    failures = 0
    for name, source in sources.items():
        target = arguments.out / name
        try:
            print(f"{target}: {provide(target, source, arguments.server)}")
        except (DownloadError, OSError) as error:
            print(f"{target}: {error}", file=sys.stderr)
            failures += 1
    if failures:
        print(f"Could not provide {failures} of {len(sources)} files.", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
