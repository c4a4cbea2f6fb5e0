"""Key files of exports and of cells, after an editor, a shell or Git has saved them again."""

import base64
import random

import pytest

from rig.cells import command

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
