import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from repsweep import InputError
from repsweep.data.catalog import DATA_SETS
from repsweep.data.download import DataSet, RemoteFile, fetch

CONTENT = b"0123456789" * 20_000


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves CONTENT, after first playing each fault in its list."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            fault = self.server.faults.pop(0) if self.server.faults else ""
            self.send_response(404 if fault == "absent" else 200)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write({"cut off": CONTENT[:70_000], "corrupt": CONTENT[::-1]}.get(fault, CONTENT))

        def log_message(self, *_):
            pass

    monkeypatch.delenv("REPSWEEP_DATA", raising=False)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr("pooch.os_cache", lambda _: tmp_path / "cache")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.faults, httpd.requests, httpd.folder = [], 0, tmp_path / "cache" / "set"
        httpd.url = f"http://127.0.0.1:{httpd.server_port}/a.csv"
        httpd.data_set = DataSet("set", "", (RemoteFile("a.csv", httpd.url, hashlib.sha256(CONTENT).hexdigest()),))
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield httpd
        httpd.shutdown()


def test_downloads_once(server, capsys):
    assert (fetch(server.data_set) / "a.csv").read_bytes() == CONTENT
    assert "Downloaded a.csv" in capsys.readouterr().err
    fetch(server.data_set)
    assert server.requests == 1


def test_passing_faults_and_a_damaged_cache_are_mended(server):
    server.folder.mkdir(parents=True)
    (server.folder / "a.csv").write_bytes(b"damaged")
    server.faults = ["cut off", "corrupt"]
    assert (fetch(server.data_set) / "a.csv").read_bytes() == CONTENT


@pytest.mark.parametrize(("fault", "reason"), [("cut off", "broke off"), ("corrupt", "checksum"), ("absent", "404")])
def test_a_lasting_fault_leaves_no_file(server, fault, reason):
    server.faults = [fault] * 10
    with pytest.raises(InputError, match=reason):
        fetch(server.data_set)
    assert not list(server.folder.iterdir())


def test_offline_it_says_which_file_goes_where(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(InputError, match="cannot be reached") as caught:
        fetch(server.data_set)
    assert f"into {server.folder}:\n  a.csv  from  {server.url}" in str(caught.value)


def test_the_users_folder_comes_first_and_is_never_written(server, tmp_path, monkeypatch):
    monkeypatch.setenv("REPSWEEP_DATA", str(tmp_path / "own"))
    own = tmp_path / "own" / "set" / "a.csv"
    own.parent.mkdir(parents=True)
    own.write_bytes(CONTENT)
    assert fetch(server.data_set) == own.parent
    own.write_bytes(b"edited")
    with pytest.raises(InputError, match="differ from the published"):
        fetch(server.data_set)
    assert (own.read_bytes(), server.requests) == (b"edited", 0)


@pytest.mark.parametrize("name", DATA_SETS)
def test_the_pinned_checksums_are_those_of_the_data(data_folder, name):
    assert {file.is_in(data_folder(name)) for file in DATA_SETS[name].files} == {True}
