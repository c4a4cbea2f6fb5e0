"""Key files of exports and of cells, after an editor, a shell or Git has saved them again."""

import base64
import hashlib
import hmac
import random

import pytest

from rig.cells import Gate, command, introduce

RAW = random.Random(1).randbytes(31) + b"\n"
ONE_LINE = RAW.hex() + "\n"
TWO_LINES = base64.encodebytes(RAW * 2).decode()
FORMS = {
    "clean": str.encode,
    "no last line end": lambda text: text.rstrip().encode(),
    "mark and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16le and crlf": lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode("utf-16-le"),
    "utf-16be": lambda text: ("\ufeff" + text.rstrip()).encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
}


@pytest.fixture
def exported(cells, tmp_path):
    """Exports under a key file with this content, and returns a function that imports with another."""
    file, key = tmp_path / "backup", tmp_path / "key"

    def export(content, option="-key-file"):
        name = cells.one.root().new_namespace().namespace
        key.write_bytes(content)
        command(cells.one, "export", f"{option}={key}", name, file)

        def attempt(other):
            """A file that opens gets as far as the server, which still has the namespace."""
            key.write_bytes(other)
            output = command(cells.one, "import", f"{option}={key}", file, status=1)
            return "opens" if "exists already" in output else output

        return attempt

    return export


@pytest.mark.parametrize("text", [ONE_LINE, TWO_LINES, "é😀" + ONE_LINE], ids=["one line", "two lines", "not ascii"])
def test_an_export_opens_with_its_key_in_any_form_whichever_it_was_made_with(exported, text):
    forms = {name: form(text) for name, form in FORMS.items() if text.isascii() or "without" not in name}
    under_clean = exported(forms["clean"])
    assert {name: under_clean(content) for name, content in forms.items()} == dict.fromkeys(forms, "opens")
    assert "the key is wrong" in under_clean(forms["utf-16be"].replace(b"0", b"1").replace(b"A", b"B") + b"\0x")
    assert {name: exported(content)(forms["clean"]) for name, content in forms.items()} == dict.fromkeys(forms, "opens")


def test_a_raw_key_survives_what_can_be_undone_and_the_rest_is_named(exported):
    attempt = exported(RAW)
    for content in (RAW[:-1], RAW + b"\n", RAW + b"\r\n", RAW.replace(b"\n", b"\r\n"), b"\xef\xbb\xbf" + RAW):
        assert attempt(content) == "opens"
    assert "is UTF-16, which a key of raw bytes does not survive" in attempt(RAW.decode("latin-1").encode("utf-16"))
    assert "was saved as text" in attempt(RAW.decode(errors="replace").encode())
    assert "is UTF-32" in exported(ONE_LINE.encode())(ONE_LINE.encode("utf-32"))


def test_a_passphrase_of_several_lines_survives_too(exported):
    attempt = exported(b"correct horse\nbattery staple\n", "-passphrase-file")
    assert attempt("correct horse\r\nbattery staple\r\n\r\n".encode("utf-16")) == "opens"


def two_cells(new_server, tmp_path, *contents):
    """Not started yet."""
    servers = new_server(), new_server()
    introduce({1: servers[:1], 2: servers[1:]})
    for server, other, content in zip(servers, "21", contents, strict=True):
        (tmp_path / other).write_bytes(content)
        server.config["cell"][other]["shared_key"] = f"file://{tmp_path / other}"
    return servers


def start(*servers):
    for server in servers:
        server.start().initialise()


@pytest.mark.parametrize("form", ["mark and crlf", "utf-16le and crlf", "utf-16 without a mark"])
def test_namespaces_move_both_ways_between_cells_whose_key_files_were_saved_differently(new_server, tmp_path, form):
    one, two = two_cells(new_server, tmp_path, TWO_LINES.encode(), FORMS[form](TWO_LINES))
    start(one, two)
    for source, target, cell in ((one, two, 2), (two, one, 1)):
        ns = source.root().new_namespace()
        ns.write("sys/mounts/kv", type="kv")
        ns.write("kv/a", value="1")
        command(source, "move", f"-cell={cell}", ns.namespace)
        assert target.root().inside(ns.namespace).read("kv/a") == {"value": "1"}


def test_a_cell_signs_with_its_key_as_the_file_has_it_which_is_all_that_an_older_cell_accepts(new_server, tmp_path):
    content = FORMS["utf-16le and crlf"](TWO_LINES)
    one, two = two_cells(new_server, tmp_path, content, content)
    with Gate(two) as gate:
        one.config["cell"]["2"]["address"] = gate.url
        start(one, two)
        one.root().write("sys/cells/pointers/away", cell=2)
        one.client().call("GET", "away/sys/mounts")
    path, headers, _ = gate.seen[-1]
    _, claims, signature = headers["x-coffer-cell"].split(".")
    credentials = sorted(f"{name.lower()}:{value}" for name, value in headers.items() if "x-vault-" in name.lower())
    text = f"voucher\n{claims}\nGET\n".encode() + len(path).to_bytes(4) + (path + "\n".join(credentials)).encode()
    expected = hmac.digest(content, text + hashlib.sha256().digest(), "sha256")
    assert base64.urlsafe_b64decode(signature + "=") == expected


def test_a_cells_raw_key_that_was_saved_as_text_draws_a_warning(new_server, tmp_path):
    one, two = two_cells(new_server, tmp_path, RAW + RAW, (RAW + RAW).decode("latin-1").encode("utf-16"))
    start(one, two)
    assert "may differ from the other cell's, since it has a byte-order mark or is UTF-16" in two.log.read_text()
    assert "may differ" not in one.log.read_text()
