"""Files given by address. Every address is that of a socket which the test itself holds."""

import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from running import PLAIN, jobs

from zunfold.pipeline.files import sha256

DIRECT = {"no_proxy": "127.0.0.1", "NO_PROXY": "127.0.0.1"}


@pytest.fixture
def server(fresh):
    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            server.asked.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=fresh.folder)) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def dead_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))  # ours, and never listening
        yield held.getsockname()[1]


def fetch(project, port, name="plain.parquet", checksum=None, **variables):
    checksum = checksum or sha256(project.folder / "plain.parquet")
    source = {"url": f"http://127.0.0.1:{port}/{name}", "sha256": checksum}
    project.configure(plain=PLAIN | {"catalog": source})
    return project.run("--until", "ingest", **DIRECT, **variables)


def test_a_file_is_downloaded_once(fresh, server):
    assert fetch(fresh, server.server_port).jobs == ["fetch", "plain (ingest)"]
    assert fetch(fresh, server.server_port).jobs == []
    assert server.asked == ["/plain.parquet"]


def test_a_download_with_the_wrong_checksum_is_refused_and_not_kept(fresh, server):
    cause = fetch(fresh, server.server_port, checksum="0" * 64).cause
    assert sha256(fresh.folder / "plain.parquet") in cause
    assert not list(fresh.results.rglob("*.parquet"))


def test_the_servers_refusal_is_told(fresh, server):
    assert "404" in fetch(fresh, server.server_port, "absent.parquet").cause


def test_offline_the_error_says_which_file_to_put_where(fresh, dead_port, tmp_path):
    data = tmp_path / "data"
    (data / "deep").mkdir(parents=True)
    cause = fetch(fresh, dead_port, ZUNFOLD_DATA=data).cause
    assert f"put it as plain.parquet in {data}" in cause

    copy = data / "deep/plain.parquet"
    copy.write_text("another file")
    assert f"{copy} has the wrong sha256" in fetch(fresh, dead_port, ZUNFOLD_DATA=data).cause

    copy.write_bytes((fresh.folder / "plain.parquet").read_bytes())
    assert fetch(fresh, dead_port, ZUNFOLD_DATA=data).jobs == jobs("plain", "ingest")
