"""Talking to the API server. The official client reads the kubeconfig and carries the requests."""

import contextlib
import json
import os
import re
import time
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import quote, urlencode

from trimtab import (
    Conflict,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
    PermissionDenied,
    ResourceExhausted,
    Unauthenticated,
    Unavailable,
)

from .objects import KINDS, MANAGER, MARK, Cluster, Node, Pod
from .requests import Json

PAGE = 500
# Seconds to connect and to answer; and for how long a server that is busy or away is tried.
_TIMEOUTS, PATIENCE = (5, 60), 20.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 4.0
_MOST_RELISTS = 3
_THROTTLED, _EXPIRED = 429, 410
_AWAY = 500, 502, 503, 504
# These differ between a pod and the one that replaces it.
_PASSING_LABELS = ("controller-revision-hash",)


class Refused(Exception):
    """A disruption budget forbids an eviction."""


class _Expired(Exception):
    """A list took so long that its next page is gone."""


def _connected(kubeconfig: str | None, context: str | None) -> Any:
    try:
        from kubernetes import client, config
    except ImportError:
        raise FailedPrecondition(
            "to reach a cluster, install the extra: pip install 'trimtab[kubernetes]'."
            " A file that kubectl saved needs none"
        ) from None
    settings = client.Configuration()
    try:
        try:
            config.load_kube_config(kubeconfig, context, settings, persist_config=False)
        except config.ConfigException:
            if kubeconfig or context or "KUBERNETES_SERVICE_HOST" not in os.environ:
                raise
            config.load_incluster_config(settings)
    except Exception as error:  # A malformed file can raise anything.
        where = kubeconfig or os.environ.get("KUBECONFIG") or "~/.kube/config"
        cause = " ".join(str(error).split())
        raise InvalidArgument(f"cannot use the kubeconfig {where}: {cause}") from None
    settings.retries = False
    return client.ApiClient(settings)


class Api:
    def __init__(self, kubeconfig: str | None, context: str | None) -> None:
        self._client = _connected(kubeconfig, context)
        self.host: str = self._client.configuration.host

    def _exchange(self, method: str, path: str, body: Json | None) -> tuple[int, Json, float]:
        """The status, the answer, and how long the server asks to be left alone."""
        logins = self._client.configuration.auth_settings().values()
        headers = {each["key"]: each["value"] for each in logins if each["value"]}
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        headers |= {"Accept": "application/json", "Content-Type": kind, "User-Agent": MANAGER}
        reply = self._client.call_api(method, self.host + path, headers, body, None, _TIMEOUTS)
        data, pause = reply.read(), reply.response.headers.get("Retry-After", "")
        try:
            answer = json.loads(data)
        except ValueError:
            answer = None
        if not isinstance(answer, dict):
            status = reply.status if reply.status >= 400 else _AWAY[0]
            return status, {"message": f"the answer is not JSON: {data[:80]!r}"}, 0.0
        return reply.status, answer, float(pause) if pause.isdigit() else 0.0

    def _refusal(self, status: int, said: str) -> Exception:
        if status == 401 or (status == 403 and "system:anonymous" in said):
            return Unauthenticated(
                f"{self.host} did not accept the login, which may have expired: log in again"
            )
        if status == 403:
            return PermissionDenied(f"{said}. The manual's page on Kubernetes has the roles")
        if status == _THROTTLED:
            return ResourceExhausted(f"{self.host} kept throttling requests: {said}")
        if status in _AWAY or not status:
            return Unavailable(f"the API server {self.host} is unavailable: {said}")
        kinds: dict[int, type[Exception]] = {404: NotFound, 409: Conflict, _EXPIRED: _Expired}
        return kinds.get(status, FailedPrecondition)(f"{self.host} said: {said}")

    def _call(self, method: str, path: str, body: Json | None = None) -> Json:
        """Every request here is safe to make twice."""
        from kubernetes.client import ApiException
        from urllib3.exceptions import HTTPError

        deadline, pause = time.monotonic() + PATIENCE, _FIRST_PAUSE
        while True:
            try:
                status, answer, asked = self._exchange(method, path, body)
            except ApiException as error:
                raise Unavailable(f"no secure connection to {self.host}: {error.reason}") from None
            except (HTTPError, OSError) as error:
                status, answer, asked = 0, {"message": str(error).rpartition(": ")[2]}, 0.0
            if 200 <= status < 300:
                return answer
            said = str(answer.get("message"))
            if path.endswith("/eviction") and re.search("disruption ?budget", said, re.IGNORECASE):
                raise Refused(said)
            if (
                status not in (0, _THROTTLED, *_AWAY)
                or time.monotonic() + max(pause, asked) > deadline
            ):
                raise self._refusal(status, said)
            time.sleep(max(pause, asked))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _listed(self, path: str, **query: str) -> Iterator[Json]:
        token = ""
        while True:
            page = self._call(
                "GET", f"{path}?{urlencode({'limit': PAGE, 'continue': token} | query)}"
            )
            yield from page.get("items") or ()
            if not (token := (page.get("metadata") or {}).get("continue", "")):
                return

    def _gathered(self, lists: Iterable[tuple[str, str, dict[str, str]]]) -> Cluster:
        """Each list is a kind, a path and a query."""
        for _ in range(_MOST_RELISTS):
            cluster = Cluster()
            with contextlib.suppress(_Expired):
                for kind, path, query in lists:
                    for item in self._listed(path, **query):
                        cluster.add(kind, item)
                return cluster
        raise Unavailable(f"{self.host} is too slow: its lists expire before they are read")

    def read(self, kinds: Iterable[str] = KINDS) -> Cluster:
        return self._gathered([(kind, KINDS[kind], {}) for kind in kinds])

    def pods_like(self, pod: Pod) -> list[Pod]:
        """Those of its controller."""
        labels = (f"{key}={own}" for key, own in pod.labels.items() if key not in _PASSING_LABELS)
        path, query = (
            f"/api/v1/namespaces/{quote(pod.namespace)}/pods",
            {"labelSelector": ",".join(labels)},
        )
        found = self._gathered([("Pod", path, query)]).pods.values()
        return [other for other in found if other.owner == pod.owner]

    def evict(self, pod: Pod) -> None:
        """Raises NotFound or Conflict if that very pod is gone."""
        names = {"name": pod.name, "namespace": pod.namespace}
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": names}
        path = f"/api/v1/namespaces/{quote(pod.namespace)}/pods/{quote(pod.name)}/eviction"
        self._call("POST", path, eviction | {"deleteOptions": {"preconditions": {"uid": pod.uid}}})

    def node(self, name: str) -> Node | None:
        query = {"fieldSelector": f"metadata.name={name}"}
        return self._gathered([("Node", KINDS["Node"], query)]).nodes.get(name)

    def write_mark(self, node: Node, mark: str | None, cordoned: bool) -> None:
        """Raises Conflict if the node has changed since it was read."""
        patch = {
            "metadata": {"resourceVersion": node.version, "annotations": {MARK: mark}},
            "spec": {"unschedulable": cordoned or None},
        }
        self._call("PATCH", f"{KINDS['Node']}/{quote(node.name)}?fieldManager={MANAGER}", patch)
