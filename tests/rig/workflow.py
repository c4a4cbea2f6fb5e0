"""Builds the texts of workflows."""

import json
from typing import Any

MANAGE = "sys/workflows/manage"


def source(name: str, kind: str = "any", **parameters: Any) -> dict[str, Any]:
    return {"eval_source": name, "eval_type": kind, **parameters}


def hcl(value: Any) -> str:
    if isinstance(value, dict):
        return "{\n" + "".join(f"{json.dumps(key)} = {hcl(member)}\n" for key, member in value.items()) + "}"
    return json.dumps(value)


def step(operation: str, path: Any, data: Any = None, **more: Any) -> dict[str, Any]:
    return {"operation": operation, "path": path} | ({"data": data} if data else {}) | more


def workflow(*steps: dict[str, Any], fields: str = "", **output: Any) -> str:
    """One flow, `f`, whose requests are `r0`, `r1` and so on."""
    requests = "".join(f'request "r{index}" {hcl(step)}\n' for index, step in enumerate(steps))
    blocks = [f"input {{\n{fields}\n}}" * bool(fields), f'flow "f" {{\n{requests}}}']
    return "\n".join([*blocks, f"output {hcl({'data': output})}" * bool(output)])
