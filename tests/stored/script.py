"""The questions that a later version is asked about a sample, with the answers that it must give."""

from collections import defaultdict
from typing import Any

from rig.client import Client

from .sample import put_question


def without_chance(answer: dict[str, Any]) -> dict[str, Any]:
    data = answer.get("data") or {}
    is_counting_down = "expire_time" in data or "last_vault_rotation" in data
    return {"status": answer["status"], "data": {n: v for n, v in data.items() if n != "ttl" or not is_counting_down}}


class Script:
    """Questions are put in order, one topic after another."""

    def __init__(self) -> None:
        self.facts: dict[str, Any] = {}
        self.questions: dict[str, list[dict[str, Any]]] = defaultdict(list)

    def add(self, topic: str, client: Client, method: str, path: str, body: Any, answer: Any) -> None:
        where = {"token": client.token, "namespace": client.namespace, "method": method, "path": path}
        self.questions[topic].append(where | {"body": body, "answer": answer})

    def record(self, client: Client, *paths: str, method: str = "GET", body: Any = None) -> None:
        """Reads whose answers `fill_in` takes from the version that makes the sample."""
        for path in paths:
            self.add("reads", client, method, path, body, None)

    def expect(self, client: Client, method: str, path: str, body: Any = None, topic: str = "uses", **answer: Any):
        """A request that is not sent now, since it would use something up or is for a later time."""
        self.add(topic, client, method, path, body, {"status": 200} | answer)

    def fill_in(self, client: Client) -> None:
        for question in self.questions["reads"]:
            if question["answer"] is None:
                answer = put_question(client, question)
                assert answer["status"] == 200 and answer.get("data"), (question, answer)
                question["answer"] = without_chance(answer)
