import sys

import pytest

from broker_faults import FAULTS, survive


@pytest.mark.skipif(sys.platform != "linux", reason="fills the disk with prlimit")
def test_no_fault_loses_or_changes_a_notice(tmp_path):
    figures = survive(list(FAULTS), tmp_path)
    assert figures.pop("notices") >= 2 * 2 * (len(FAULTS) + 1)
    del figures["repeats"]
    assert figures == dict.fromkeys(figures, 0)
