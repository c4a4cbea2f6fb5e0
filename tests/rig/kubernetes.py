"""A stand-in for the Kubernetes API server: one pod, which can be patched as the API reference describes."""

import json
import re
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Self

from .util import write_certificate

NAMESPACE, POD = "gitlab", "openbao-0"
LABEL_VALUE = re.compile(r"([A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?)?")


class Kubernetes:
    def __init__(self, folder: Path, address: str = "127.0.0.1"):
        """It listens on loopback, and is called by `address`."""
        self.ca, key = write_certificate(folder, address)
        self.token_file = folder / "token"
        self.replace_token("first-account-token")
        self.labels = {"app": "openbao"}
        self.spec: dict[str, Any] = {}
        self.is_up = True
        self.statuses: list[int] = []
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.ca, key)
        self.http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.http.socket = context.wrap_socket(self.http.socket, server_side=True)
        self.http.kubernetes = self  # type: ignore[attr-defined]
        self.environment = {
            "KUBERNETES_SERVICE_HOST": address,
            "KUBERNETES_SERVICE_PORT": str(self.http.server_port),
            "BAO_K8S_NAMESPACE": NAMESPACE,
            "BAO_K8S_POD_NAME": POD,
        }
        self.options = {"token_file": str(self.token_file), "ca_file": str(self.ca)}

    def __enter__(self) -> Self:
        threading.Thread(target=self.http.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.http.shutdown()
        self.http.server_close()

    def replace_token(self, token: str) -> None:
        self.token = token
        self.token_file.write_text(token + "\n")

    def patch(self, path: str, headers: Any, body: bytes) -> int:
        if not self.is_up:
            return 503
        if headers["Authorization"] != f"Bearer {self.token}":
            return 401
        if path != f"/api/v1/namespaces/{NAMESPACE}/pods/{POD}":
            return 404
        if headers["Content-Type"] not in ("application/merge-patch+json", "application/strategic-merge-patch+json"):
            return 415
        labels = json.loads(body)["metadata"]["labels"]
        if not all(isinstance(value, str) and LABEL_VALUE.fullmatch(value) for value in labels.values()):
            return 422
        self.labels = self.labels | labels
        return 200


class Handler(BaseHTTPRequestHandler):
    def do_PATCH(self) -> None:
        kubernetes = self.server.kubernetes  # type: ignore[attr-defined]
        status = kubernetes.patch(self.path, self.headers, self.rfile.read(int(self.headers["Content-Length"])))
        kubernetes.statuses.append(status)
        pod = {"kind": "Pod", "metadata": {"name": POD, "namespace": NAMESPACE, "labels": kubernetes.labels}}
        content = json.dumps(
            pod | {"spec": kubernetes.spec} if status == 200 else {"kind": "Status", "code": status}
        ).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_: Any) -> None:
        pass
