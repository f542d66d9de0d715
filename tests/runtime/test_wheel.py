"""What a manylinux wheel must hold. The tests skip on any other installation."""

import re
from importlib.metadata import distribution
from pathlib import Path

import pytest
from test_process import openmp_file

INSTALLED = distribution("tmap-l1")
TAGS = INSTALLED.read_text("WHEEL") or ""
pytestmark = [
    pytest.mark.wheel,
    pytest.mark.skipif("manylinux" not in TAGS, reason="needs a manylinux wheel"),
]


def test_the_openmp_in_use_is_the_wheels_own():
    assert openmp_file().parent == Path(INSTALLED.locate_file("tmap_l1.libs")).resolve()


def test_each_bundled_library_has_its_notice_and_licence():
    notice = INSTALLED.read_text("licenses/licenses/NOTICE.txt")
    bundled = [file.name for file in INSTALLED.files if file.parts[0] == "tmap_l1.libs"]
    assert [name.split("-")[0] for name in bundled] == ["libgomp"]
    (entry,) = (part for part in notice.split("\n\n") if "tmap_l1.libs/libgomp" in part)
    texts = [
        INSTALLED.read_text(f"licenses/licenses/{name}") for name in re.findall(r"\S+\.txt", entry)
    ]
    assert "GNU GENERAL PUBLIC LICENSE" in texts[0] and "RUNTIME LIBRARY EXCEPTION" in texts[1]
