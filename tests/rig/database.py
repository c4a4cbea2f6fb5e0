"""A database that asks for passwords, and what the `database` engine is told about it."""

import contextlib
import subprocess
from typing import Any

from .client import Client
from .postgres import Postgres, command_line
from .util import wait_for

ROOT_PASSWORD = "it's a p@ss/word%\\"
CREATE = "CREATE ROLE \"{{name}}\" LOGIN PASSWORD '{{password}}' VALID UNTIL '{{expiration}}'"


class Database:
    """Has a table `t`, an administrator and a lasting user. The names of its leased users start with its own."""

    def __init__(self, postgres: Postgres):
        self.postgres, self.name = postgres, postgres.new_database()
        self.admin, self.user = f"admin_{self.name}", f"User_{self.name}"
        rules = postgres.data / "pg_hba.conf"
        own = f"host {self.name} postgres all trust\nhost {self.name} all all scram-sha-256\n"
        rules.write_text(own + rules.read_text())
        self.sql(
            f"CREATE TABLE t (); CREATE ROLE {self.admin} SUPERUSER LOGIN PASSWORD $${ROOT_PASSWORD}$$;"
            f'CREATE ROLE "{self.user}" LOGIN; SELECT pg_reload_conf()'
        )

    def sql(self, statement: str) -> str:
        return self.postgres.sql(statement, self.name)

    def url(self, port: int = 0) -> str:
        return f"postgresql://{{{{username}}}}:{{{{password}}}}@127.0.0.1:{port or self.postgres.port}/{self.name}"

    def config(self, **more: Any) -> dict[str, Any]:
        return {
            "plugin_name": "postgresql-database-plugin",
            "connection_url": self.url(),
            "username": self.admin,
            "password": ROOT_PASSWORD,
            "allowed_roles": "*",
            "username_template": self.name + "-{{truncate 9 .DisplayName}}-{{random 8}}",
        } | more

    def mount(self, client: Client, path: str = "db", **config: Any) -> None:
        """With the connection `pg` and the role `app`."""
        client.write(f"sys/mounts/{path}", type="database")
        client.write(f"{path}/config/pg", **self.config(**config))
        grant = 'GRANT SELECT ON t TO "{{name}}"'
        client.write(f"{path}/roles/app", db_name="pg", creation_statements=[CREATE, grant], default_ttl="1h")

    def leased_users(self) -> list[str]:
        return self.sql(f"SELECT rolname FROM pg_roles WHERE starts_with(rolname, '{self.name}')").splitlines()

    def await_users(self, *names: str) -> None:
        with contextlib.suppress(TimeoutError):
            wait_for("the users", lambda: sorted(self.leased_users()) == sorted(names), pause=0.1)
            return
        left = self.leased_users()
        assert sorted(left) == sorted(names), f"{left} are left, not {names}"

    def accepts(self, credentials: dict[str, str]) -> bool:
        address = ["-h", "127.0.0.1", "-p", self.postgres.port, "-U", credentials["username"], "-d", self.name]
        command = command_line("psql", "-Xw", *address, "-c", "SELECT")
        done = subprocess.run(command, env={"PGPASSWORD": credentials["password"]}, capture_output=True, check=False)
        return done.returncode == 0
