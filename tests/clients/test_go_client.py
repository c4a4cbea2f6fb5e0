"""Runs the Go tests in runner/ against a project provisioned as Rails does it."""

import subprocess
from pathlib import Path

from rig import chart
from rig.rails import Project
from rig.util import clean_environment

VALUE = 'line one\n"två" 🔑'


def test_gitlab_runners_client_library_fetches_a_secret(new_server, gitlab, tmp_path):
    program = tmp_path / "runner.test"
    subprocess.run(["go", "test", "-c", "-o", program], cwd=Path(__file__).parent / "runner", check=True)

    server = new_server().start()
    root = server.initialise()
    chart.admit_rails(root, gitlab)
    project = Project(server.client(), gitlab, 3).provision()
    project.create_secret("DEPLOY_KEY", VALUE)
    project.create_secret("PRODUCTION_KEY", "other", environment="production")

    settings = {
        "RUNNER_URL": server.url,
        "RUNNER_CA": str(server.ca),
        "RUNNER_NAMESPACE": project.namespace,
        "RUNNER_JWT": gitlab.job_token(3),
        "RUNNER_FOREIGN_JWT": gitlab.job_token(4),
        "RUNNER_VALUE": VALUE,
    }
    environment = clean_environment() | settings
    done = subprocess.run([program, "-test.v"], env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "--- PASS: TestAJobReadsItsSecret" in done.stdout
