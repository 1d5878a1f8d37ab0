"""What users saved with a release opens, whole, in every later one. Never remake a fixture."""

import dataclasses
import json
import zipfile
from pathlib import Path

import pytest

import infrajax
from infrajax.estimation import Result
from tools import surface

FIXTURES = sorted((Path(__file__).parent.parent / "fixtures").glob("*.infrajax"))


def test_every_kind_of_result_has_a_fixture():
    classes = (value for _, _, value in surface.public_names() if isinstance(value, type))
    kinds = {cls.kind for cls in classes if issubclass(cls, Result)}
    assert kinds - {infrajax.load(path).kind for path in FIXTURES} == set()


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_a_saved_result_opens_whole(path, tmp_path):
    result = infrajax.load(path)
    with zipfile.ZipFile(path) as archive:
        saved = json.loads(archive.read("result.json"))["content"]["fields"]
    assert set(saved) <= {field.name for field in dataclasses.fields(result)}
    result.write(tmp_path)
    again = infrajax.load(tmp_path)
    assert again.to_dict() == result.to_dict() and again.summary() == result.summary()
    assert again.tidy().equals(result.tidy()) and len(result.params) > 0
