"""AWS on loopback: moto for KMS, IAM and STS, and a stand-in for what hands credentials to a machine."""

import datetime
import json
import subprocess
import sys
from pathlib import Path
from typing import Any, Self

import requests

from .stand_in import Call, StandIn
from .util import clean_environment, free_port, wait_for

REGION = "eu-north-1"
ALLOW_ALL = json.dumps({"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Action": "*", "Resource": "*"}]})


class Aws:
    """Once entered, moto checks every signature. `user` are lasting keys, and `session` those of the role `role`."""

    def __init__(self, folder: Path):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.http = requests.Session()
        self.http.trust_env = False
        with (folder / "moto.log").open("wb") as log:
            command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=clean_environment())

    def _client(self, service: str) -> Any:
        import boto3  # slow to load, and few tests need it
        import botocore.config

        config = botocore.config.Config(proxies={}, defaults_mode="legacy")
        keys = {"aws_access_key_id": "setup", "aws_secret_access_key": "setup"}
        return boto3.client(service, region_name=REGION, endpoint_url=self.url, config=config, **keys)

    def _provision(self) -> None:
        iam, kms = self._client("iam"), self._client("kms")
        wait_for("moto", lambda: self.http.get(f"{self.url}/moto-api/").ok, 120)
        self.keys = [kms.create_key()["KeyMetadata"]["Arn"] for _ in range(2)]
        kms.create_alias(AliasName="alias/coffer", TargetKeyId=self.keys[0])
        iam.create_user(UserName="coffer")
        iam.put_user_policy(UserName="coffer", PolicyName="all", PolicyDocument=ALLOW_ALL)
        self.user = iam.create_access_key(UserName="coffer")["AccessKey"]
        self.role = iam.create_role(RoleName="coffer", AssumeRolePolicyDocument=ALLOW_ALL)["Role"]["Arn"]
        iam.put_role_policy(RoleName="coffer", PolicyName="all", PolicyDocument=ALLOW_ALL)
        self.session = self._client("sts").assume_role(RoleArn=self.role, RoleSessionName="machine")["Credentials"]
        self.options = {
            "endpoint": self.url,
            "region": REGION,
            "access_key": self.user["AccessKeyId"],
            "secret_key": self.user["SecretAccessKey"],
        }
        headers = {"Content-Type": "text/plain"}
        self.http.post(f"{self.url}/moto-api/reset-auth", data=b"0", headers=headers).raise_for_status()

    def __enter__(self) -> Self:
        try:
            self._provision()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()


class AwsMachine(StandIn):
    """Instance metadata (version 2 only), a container's endpoint, and STS's trade for a web identity token."""

    TOKEN = "a token+/="

    def __init__(self, aws: Aws):
        super().__init__()
        self.aws, self.lifetime = aws, 3600.0

    def credentials(self) -> dict[str, str]:
        end = datetime.datetime.now(datetime.UTC) + datetime.timedelta(seconds=self.lifetime)
        return self.aws.session | {"Token": self.aws.session["SessionToken"], "Expiration": end.isoformat()}

    def answer(self, call: Call) -> tuple[int, Any]:
        if call.method == "PUT" and call.path == "/latest/api/token":
            return (200, "session") if "X-aws-ec2-metadata-token-ttl-seconds" in call.headers else (400, "")
        if call.path.startswith("/latest/meta-data/") and call.headers["X-aws-ec2-metadata-token"] == "session":
            return 200, {
                "placement/region": REGION,
                "iam/security-credentials/": "coffer",
                "iam/security-credentials/coffer": self.credentials(),
            }[call.path.removeprefix("/latest/meta-data/")]
        if call.path == "/container" and call.headers["Authorization"] == self.TOKEN:
            return 200, self.credentials()
        wanted = {"Action": "AssumeRoleWithWebIdentity", "RoleArn": self.aws.role, "WebIdentityToken": self.TOKEN}
        if wanted.items() <= call.form.items():
            members = "".join(f"<{name}>{value}</{name}>" for name, value in self.credentials().items())
            return 200, f"<Credentials>{members}</Credentials>"
        return 401, ""
