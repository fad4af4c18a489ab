"""The part of tests/storage that is quick enough for an emulated processor."""

import pytest

from tests.storage.test_released import ANSWERS, check_answers, opened


@pytest.mark.release
@pytest.mark.parametrize("name", ANSWERS)
@pytest.mark.filterwarnings("ignore")
def test_it_gives_its_answers(name):
    check_answers(opened(name), name)
