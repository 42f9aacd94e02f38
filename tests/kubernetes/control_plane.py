"""A real API server, scheduler and controllers on loopback, with a stand-in for the kubelets."""

import contextlib
import json
import os
import threading
from collections import defaultdict
from pathlib import Path

import urllib3
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.processes import Process, free_port, is_listening, wait_until
from trimtab._adapters.kubernetes.objects import KINDS

PROGRAMS = Path(
    os.environ.get("TRIMTAB_TEST_KUBERNETES") or Path(__file__).parents[2] / "build/kubernetes/bin"
)
# Each user's token is its name. Only the first has any rights at the start.
USERS = "admin", "planner", "applier", "cleaner"
_CONTROLLERS = "replicaset,deployment,statefulset,daemonset,disruption"
_QUICK = "--kube-api-qps=2000", "--kube-api-burst=2000", "--leader-elect=false", "--secure-port=0"
_GROUPS = {"apps/v1": "/apis/apps/v1", "policy/v1": "/apis/policy/v1", "v1": "/api/v1"}
PODS = "/api/v1/namespaces/default/pods"
_RUNNING = {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}


class _Program(Process):
    def __init__(self, folder, name, *flags, port=0):
        super().__init__(folder / name, [str(PROGRAMS / name), *flags])
        self._port = port

    def is_ready(self):
        return not self._port or is_listening(f"127.0.0.1:{self._port}")

    def stop(self):
        self.kill()


class ControlPlane(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.port, self._ending = folder, free_port(), threading.Event()
        # While this is false, new pods do not become Ready.
        self.starts_pods, self.evicted = True, []

    def kubeconfig(self, user="admin", port=None):
        server = f"https://127.0.0.1:{port or self.port}"
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "local",
            "clusters": [
                {
                    "name": "local",
                    "cluster": {"server": server, "certificate-authority": str(self._ca)},
                }
            ],
            "users": [{"name": user, "user": {"token": user}}],
            "contexts": [{"name": "local", "context": {"cluster": "local", "user": user}}],
        }
        (path := self.folder / f"{user}-{port}.config").write_text(json.dumps(config))
        return path

    def _start_the_server(self, folder):
        store, peer = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        etcd = [f"--{each}-client-urls={store}" for each in ("listen", "advertise")]
        etcd += [f"--listen-peer-urls={peer}", "--unsafe-no-fsync"]
        self.enter_context(_Program(folder, "etcd", *etcd, port=int(store.rpartition(":")[2])))
        (tokens := folder / "tokens").write_text(
            "".join(
                f"{user},{user},{user}{',system:masters' * (user == 'admin')}\n" for user in USERS
            )
        )
        (key := folder / "key").write_bytes(
            rsa.generate_private_key(65537, 2048).private_bytes(
                serialization.Encoding.PEM,
                serialization.PrivateFormat.TraditionalOpenSSL,
                serialization.NoEncryption(),
            )
        )
        self._ca = folder / "certs/apiserver.crt"
        self.server = _Program(
            folder,
            "kube-apiserver",
            *(
                f"--etcd-servers={store}",
                f"--cert-dir={self._ca.parent}",
                f"--token-auth-file={tokens}",
            ),
            *(
                "--bind-address=127.0.0.1",
                "--advertise-address=127.0.0.1",
                f"--secure-port={self.port}",
            ),
            *(f"--service-account-key-file={key}", f"--service-account-signing-key-file={key}"),
            *("--service-account-issuer=local", "--service-cluster-ip-range=10.0.0.0/24"),
            *(
                "--authorization-mode=RBAC",
                "--endpoint-reconciler-type=none",
                "--watch-cache=false",
            ),
            "--disable-admission-plugins=ServiceAccount,TaintNodesByCondition,StorageObjectInUseProtection",
            port=self.port,
        )
        self.enter_context(self.server)
        self._http = urllib3.PoolManager(ca_certs=str(self._ca), maxsize=4)
        wait_until(lambda: self._request("GET", "/readyz").status == 200)
        wait_until(lambda: self._request("GET", "/api/v1/namespaces/default").status == 200)

    def __enter__(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            self._start_the_server(self.folder)
            flags = f"--kubeconfig={self.kubeconfig()}", *_QUICK
            self.enter_context(_Program(self.folder, "kube-scheduler", *flags))
            controllers = f"--controllers={_CONTROLLERS}"
            self.enter_context(
                _Program(self.folder, "kube-controller-manager", controllers, *flags)
            )
        except BaseException:
            self.close()
            raise
        threading.Thread(target=self._be_the_kubelets, daemon=True).start()
        self.callback(self._ending.set)
        return self

    def _request(self, method, path, body=None, **more):
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Authorization": "Bearer admin", "Content-Type": kind}
        url, data = f"https://127.0.0.1:{self.port}{path}", body and json.dumps(body)
        return self._http.request(method, url, body=data, headers=headers, **more)

    def call(self, method, path, body=None):
        reply = self._request(method, path, body)
        assert reply.status < 300, reply.data
        return json.loads(reply.data)

    def _run(self, pod):
        meta, path = pod["metadata"], f"{PODS}/{pod['metadata']['name']}"
        if "deletionTimestamp" in meta:
            if meta["uid"] not in self.evicted:
                self.evicted.append(meta["uid"])
            self._request(
                "DELETE", path, {"gracePeriodSeconds": 0, "preconditions": {"uid": meta["uid"]}}
            )
        elif (
            pod["spec"].get("nodeName") and pod["status"]["phase"] == "Pending" and self.starts_pods
        ):
            self._request("PATCH", f"{path}/status", {"status": _RUNNING})

    def _be_the_kubelets(self):
        while not self._ending.wait(0.05):
            with contextlib.suppress(urllib3.exceptions.HTTPError, OSError):
                for line in self._request("GET", f"{PODS}?watch=true", preload_content=False):
                    if (event := json.loads(line)).get("type") in ("ADDED", "MODIFIED"):
                        self._run(event["object"])

    def create(self, item):
        plural = item["kind"].lower() + "s"
        group = _GROUPS.get(item["apiVersion"], f"/apis/{item['apiVersion']}")
        within = "/namespaces/default" if "namespace" in item["metadata"] else ""
        return self.call("POST", f"{group}{within}/{plural}", item)

    def load(self, objects):
        """Each app's pods are made where they are said to be, and a ReplicaSet adopts them."""
        apps = defaultdict(list)
        for item in objects:
            if item["kind"] == "Pod" and (owners := item["metadata"].get("ownerReferences")):
                apps[owners[0]["name"]].append(item)
                item = item | {"metadata": item["metadata"] | {"ownerReferences": []}}
            self.create(item)
        for app, (first, *others) in apps.items():
            spec = {name: own for name, own in first["spec"].items() if name != "nodeName"}
            meta = {name: first["metadata"][name] for name in ("labels", "annotations")}
            wanted = {"replicas": 1 + len(others), "selector": {"matchLabels": {"app": app}}}
            self.create(
                {
                    "apiVersion": "apps/v1",
                    "kind": "ReplicaSet",
                    "metadata": {"name": app, "namespace": "default"},
                    "spec": wanted | {"template": {"metadata": meta, "spec": spec}},
                }
            )
        wait_until(lambda: self._has_settled(apps), 120)

    def _has_settled(self, apps):
        pods, budgets = self.list("Pod"), self.list("PodDisruptionBudget")
        owned = [pod for pod in pods if pod["metadata"]["labels"]["app"] in apps]
        placed = [pod for pod in pods if pod["spec"].get("nodeName")]
        return (
            all(pod["metadata"].get("ownerReferences") for pod in owned)
            and all(pod["status"]["phase"] == "Running" for pod in placed)
            and all(
                own["status"]["disruptionsAllowed"] == own["spec"]["maxUnavailable"]
                for own in budgets
            )
        )

    def list(self, kind):
        return self.call("GET", KINDS[kind])["items"]

    def places(self):
        return {
            pod["metadata"]["name"]: pod["spec"].get("nodeName", "") for pod in self.list("Pod")
        }

    def cordoned(self):
        return {
            node["metadata"]["name"]
            for node in self.list("Node")
            if node["spec"].get("unschedulable")
        }

    def clear(self):
        self.starts_pods = True
        for path in (
            "/apis/apps/v1/namespaces/default/replicasets",
            "/apis/apps/v1/namespaces/default/statefulsets",
            "/apis/apps/v1/namespaces/default/daemonsets",
            "/apis/policy/v1/namespaces/default/poddisruptionbudgets",
            "/api/v1/namespaces/default/persistentvolumeclaims",
            KINDS["PersistentVolume"],
            KINDS["Node"],
        ):
            self.call("DELETE", path)
        wait_until(lambda: not self.call("DELETE", PODS, {"gracePeriodSeconds": 0})["items"])
        self.evicted.clear()
