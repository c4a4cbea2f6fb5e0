"""No branch and no address depends on a secret, as the source is written. The compiler's output is not examined."""

import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]
SOURCES = ["tests/guards/constant_time.c", "seal/shamir.c"]
SOURCES += [f"base/{name}.c" for name in ("arena", "crypto/crypto", "result", "str", "strlist")]


def test_shamir_sharing_and_comparison_take_one_way_whatever_the_secret(tmp_path):
    flags = ["-fsanitize=memory", "-std=c17", "-D_GNU_SOURCE", "-I.", "-ffunction-sections", "-Wl,--gc-sections"]
    subprocess.run(["clang", *flags, *SOURCES, "-lcrypto", "-lsodium", "-o", tmp_path / "a"], cwd=ROOT, check=True)
    done = subprocess.run([tmp_path / "a"], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
