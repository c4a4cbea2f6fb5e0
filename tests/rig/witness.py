"""A PostgreSQL with TLS under a private authority, which notes how each client has connected."""

import datetime
import ipaddress
import json
import shutil
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from .postgres import USER, Postgres, run

PASSWORD = "se cr+et'\\:@/"
KEY_PASSWORD = "unlocks"
PEM = serialization.Encoding.PEM

RULES = """
local all all scram-sha-256
host all postgres 127.0.0.1/32 trust
hostssl all holder 127.0.0.1/32 cert
host all all 127.0.0.1/32 scram-sha-256
"""
SCHEMA = f"""
CREATE ROLE app SUPERUSER LOGIN PASSWORD $${PASSWORD}$$;
CREATE ROLE plain SUPERUSER LOGIN PASSWORD 'plain';
CREATE ROLE holder SUPERUSER LOGIN;
CREATE SCHEMA side;
CREATE TABLE sessions (facts jsonb);
CREATE FUNCTION note() RETURNS void LANGUAGE sql AS $$
    INSERT INTO public.sessions SELECT jsonb_build_object(
        'user', session_user, 'tls', ssl, 'certificate', client_dn, 'local', inet_client_addr() IS NULL,
        'search_path', current_setting('search_path'), 'note', current_setting('my.note', true),
        'encoding', current_setting('client_encoding'), 'zone', current_setting('timezone'),
        'application', substring(current_setting('application_name') FROM '^own.*'))
    FROM pg_stat_ssl WHERE pid = pg_backend_pid() $$;
CREATE FUNCTION note_event() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM public.note(); END $$;
CREATE EVENT TRIGGER note ON ddl_command_end WHEN TAG IN ('CREATE TABLE') EXECUTE FUNCTION note_event();
"""


def issue(name: str, key: Any, issuer: tuple[x509.Certificate, Any] | None, is_authority: bool) -> x509.Certificate:
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    now = datetime.datetime.now(datetime.UTC)
    return (
        x509.CertificateBuilder(issuer[0].subject if issuer else subject, subject, key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(hours=1))
        .not_valid_after(now + datetime.timedelta(days=7))
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False)
        .add_extension(x509.BasicConstraints(ca=is_authority, path_length=None), True)
        .sign(issuer[1] if issuer else key, hashes.SHA256())
    )


def key_text(key: Any, password: str = "") -> bytes:
    cipher = serialization.BestAvailableEncryption(password.encode()) if password else serialization.NoEncryption()
    return key.private_bytes(PEM, serialization.PrivateFormat.TraditionalOpenSSL, cipher)


class Witness(Postgres):
    """Its certificate is for 127.0.0.1, but not for localhost. It also listens on a socket in `folder`.

    The database `seen` notes the session that creates a table or calls `note()`. `app` logs in with PASSWORD, `plain`
    with its name, and `holder` with a certificate. `files` has the authorities `root.crt`, `middle.crt` and
    `other.crt`, and the client's `holder.crt`, `holder.key` and `encrypted.key`, which anyone can read.
    """

    def __init__(self, files: Path):
        super().__init__()
        self.files = files
        root_key, middle_key, other_key, server_key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(4))
        holder_key = rsa.generate_private_key(65537, 2048)  # pgx decrypts no other kind
        root = issue("root", root_key, None, True)
        middle = issue("middle", middle_key, (root, root_key), True)
        server = issue("server", server_key, (middle, middle_key), False)
        contents = {
            files / "root.crt": root.public_bytes(PEM),
            files / "middle.crt": middle.public_bytes(PEM),
            files / "other.crt": issue("other", other_key, None, True).public_bytes(PEM),
            files / "holder.crt": issue("holder", holder_key, (root, root_key), False).public_bytes(PEM),
            files / "holder.key": key_text(holder_key),
            files / "encrypted.key": key_text(holder_key, KEY_PASSWORD),
            self.data / "root.crt": root.public_bytes(PEM),
            self.data / "server.crt": server.public_bytes(PEM) + middle.public_bytes(PEM),
            self.data / "server.key": key_text(server_key),
            self.data / "pg_hba.conf": RULES.encode(),
            self.data / "postgresql.auto.conf": b"ssl=on\nssl_ca_file='root.crt'\nfsync=off\ntimezone='Asia/Tokyo'\n",
        }
        for path, text in contents.items():
            path.write_bytes(text)
            path.chmod(0o644 if path.parent == files else 0o600)
            if USER and path.parent == self.data:
                shutil.chown(path, USER)

    def start(self) -> None:
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories={self.folder}"
        run("pg_ctl", "start", "-w", "-D", self.data, "-l", self.folder / "log", "-o", options)
        self.sql("CREATE DATABASE seen")
        self.sql(SCHEMA, "seen")

    def last_session(self) -> dict[str, Any] | None:
        """Of those noted since the last call, which must all be alike."""
        query = "WITH taken AS (DELETE FROM sessions RETURNING facts) SELECT DISTINCT facts FROM taken"
        return json.loads(self.sql(query, "seen") or "null")
