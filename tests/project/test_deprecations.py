"""A deprecation that quinn causes fails a test, even one that ignores all warnings."""

import subprocess
import sys

import pytest

CALL = """
import warnings

def old_function():
    warnings.warn("going away", {}, stacklevel=2)

exec("old_function()", {{"__name__": {!r}, "old_function": old_function}})
"""


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
def test_only_our_own_deprecated_calls_fail(kind):
    exec(CALL.format(kind.__name__, "another_library"), {})
    with pytest.raises(kind, match="going away"):
        exec(CALL.format(kind.__name__, "quinn._data.times"), {})


def test_they_fail_in_a_subprocess_too():
    command = [sys.executable, "-W", "ignore", "-c", CALL.format("FutureWarning", "quinn.plot")]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 1
    assert ended.stderr.endswith("FutureWarning: going away\n")
