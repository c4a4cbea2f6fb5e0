"""The labels that the server keeps on its Kubernetes pod."""

import pytest

from rig.kubernetes import NAMESPACE, POD, Kubernetes
from rig.server import static_seal
from rig.util import wait_for, write_certificate


@pytest.fixture
def kubernetes(tmp_path_factory):
    with Kubernetes(tmp_path_factory.mktemp("kubernetes")) as kubernetes:
        yield kubernetes


@pytest.fixture
def pod(kubernetes, new_server):
    server = new_server(service_registration={"kubernetes": kubernetes.options})
    server.environment |= kubernetes.environment
    return server


def labels(*, initialized, unsealed):
    flags = {"initialized": initialized, "sealed": not unsealed, "active": unsealed, "perf-standby": False}
    ours = {f"openbao-{name}": str(flag).lower() for name, flag in flags.items()}
    return {"app": "openbao", "openbao-version": "2.7.2"} | ours


def await_labels(kubernetes, **state):
    wait_for(f"the labels of {state}", lambda: kubernetes.labels == labels(**state))


def test_labels_follow_init_unseal_seal_and_shutdown_with_a_token_that_changes(kubernetes, pod):
    pod.start()
    await_labels(kubernetes, initialized=False, unsealed=False)
    root = pod.initialise()
    await_labels(kubernetes, initialized=True, unsealed=True)
    kubernetes.replace_token("second-account-token")
    root.ok("PUT", "sys/seal")
    await_labels(kubernetes, initialized=True, unsealed=False)
    pod.unseal()
    await_labels(kubernetes, initialized=True, unsealed=True)
    pod.stop()
    assert kubernetes.labels == labels(initialized=False, unsealed=False)
    assert "account-token" not in pod.log.read_text()


def test_an_api_server_that_is_down_holds_nothing_up_and_gets_the_latest_state(kubernetes, pod):
    kubernetes.is_up = False
    pod.config["seal"] = static_seal(pod.folder)
    pod.start().initialise()
    wait_for("retries", lambda: kubernetes.statuses.count(503) >= 3)
    kubernetes.is_up = True
    await_labels(kubernetes, initialized=True, unsealed=True)
    assert "could not label the pod: the API server answered 503" in pod.log.read_text()


def test_a_large_pod_is_labelled_once(kubernetes, pod):
    kubernetes.spec = {"containers": [{"args": ["a" * 1_400_000]}]}
    pod.start()
    await_labels(kubernetes, initialized=False, unsealed=False)
    pod.stop()
    assert "could not label" not in pod.log.read_text()


def test_the_pod_can_be_named_in_the_file(kubernetes, pod):
    kubernetes.options |= {"namespace": NAMESPACE, "pod_name": POD}
    del pod.environment["BAO_K8S_NAMESPACE"], pod.environment["BAO_K8S_POD_NAME"]
    pod.start()
    await_labels(kubernetes, initialized=False, unsealed=False)


def test_the_token_goes_to_no_server_that_the_authority_has_not_certified(kubernetes, pod, tmp_path):
    kubernetes.options["ca_file"] = str(write_certificate(tmp_path)[0])
    pod.start()
    wait_for("the warning", lambda: "could not label the pod" in pod.log.read_text())
    assert kubernetes.statuses == []


@pytest.mark.parametrize(
    ("environment", "cause"),
    [
        ({"BAO_K8S_POD_NAME": ""}, 'needs "pod_name" or BAO_K8S_POD_NAME'),
        ({"BAO_K8S_NAMESPACE": "a/b"}, '"namespace" is not a name that Kubernetes allows'),
        ({"KUBERNETES_SERVICE_HOST": ""}, "KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT must be set"),
    ],
)
def test_a_pod_that_cannot_be_found_stops_the_start(pod, environment, cause):
    pod.environment |= environment
    assert cause in pod.refusal()


def test_an_unknown_type_is_refused(new_server):
    assert 'unknown service_registration type "consul"' in new_server(service_registration={"consul": {}}).refusal()


def test_the_api_server_is_not_reached_through_a_proxy(new_server, tmp_path):
    with Kubernetes(tmp_path, "0.0.0.0") as kubernetes:  # this machine, but no loopback address, so it would be proxied
        server = new_server(service_registration={"kubernetes": kubernetes.options})
        server.environment |= kubernetes.environment | {"HTTPS_PROXY": server.environment["https_proxy"]}
        with server:
            await_labels(kubernetes, initialized=False, unsealed=False)
