"""An API server that is in trouble, played by a plain HTTP server on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import trimtab
from tests.kubernetes.objects import node
from trimtab._adapters.kubernetes import api


@pytest.fixture
def answering(tmp_path, monkeypatch):
    """Gives an `Api` whose server has these answers, and then the last one again and again."""
    monkeypatch.setattr(api, "PATIENCE", 0.6)
    answers, paths = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            status, body = answers.pop(0) if len(answers) > 1 else answers[0]
            if status:
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    config = {
        "current-context": "c",
        "clusters": [
            {"name": "c", "cluster": {"server": f"http://127.0.0.1:{server.server_port}"}}
        ],
        "contexts": [{"name": "c", "context": {"cluster": "c"}}],
    }
    (tmp_path / "config").write_text(json.dumps(config))

    def connected(*given):
        answers.extend(given)
        return api.Api(str(tmp_path / "config"), None), paths

    yield connected
    server.shutdown()
    server.server_close()


def page(name, token=""):
    return 200, {"items": [node(name)], "metadata": {"continue": token}}


def test_a_list_is_paged_through_throttling_and_begun_again_if_it_expires(answering):
    own, paths = answering(page("gone", "t1"), (410, {}), page("a", "t2"), (429, {}), page("b"))
    assert list(own.read(["Node"]).nodes) == ["a", "b"]
    assert paths[-1] == paths[-2] == "/api/v1/nodes?limit=500&continue=t2"


@pytest.mark.parametrize(
    ("answer", "error", "words"),
    [
        ((401, {}), trimtab.Unauthenticated, "may have expired"),
        ((403, {"message": "cannot list nodes"}), trimtab.PermissionDenied, "cannot list nodes"),
        ((429, {"message": "slow down"}), trimtab.ResourceExhausted, "throttling"),
        ((503, {"message": "etcd"}), trimtab.Unavailable, "unavailable: etcd"),
        ((200, "a login page"), trimtab.Unavailable, "not JSON"),
        ((0, None), trimtab.Unavailable, "is unavailable"),
    ],
)
def test_trouble_is_named(answering, answer, error, words):
    with pytest.raises(error, match=words):
        answering(answer)[0].read()


def test_a_bad_kubeconfig_is_named(answering, tmp_path):
    with pytest.raises(trimtab.InvalidArgument, match=r"cannot use the kubeconfig.*other"):
        api.Api(str(tmp_path / "config"), "other")
