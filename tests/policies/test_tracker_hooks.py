"""Reports reach a subclass's hooks, as probes do."""

import pytest
import torch

from botbeam import BeamTracker


class Passing(BeamTracker):
    def _learn(self, probe):
        super()._learn(probe)


class Louder(BeamTracker):
    def _learn(self, probe):
        super()._learn(probe._replace(readings=probe.readings + 6))


class LouderReports(BeamTracker):
    def _learn_strongest(self, report):
        super()._learn_strongest(report._replace(levels=report.levels + 6))


class Deaf(BeamTracker):
    def _learn(self, probe):
        pass


def told(kind, call, *arguments, batch_size=None):
    tracker = kind(16, [-70.0], unit="dBm", batch_size=batch_size)
    if batch_size:
        arguments = [torch.tensor([part] * batch_size) for part in arguments]
    for user in (0, 1):
        getattr(tracker, call)(*arguments, user=user, age=2, among=range(12))
    return tracker.predict().level


@pytest.mark.parametrize("batch_size", [None, 2])
@pytest.mark.parametrize(
    "report", [("tell_strongest", [9, 8], [-60.0, -64.0]), ("tell_report", [9, 8, 2], 96, [2, 15])]
)
def test_a_hook_that_passes_all_on_changes_nothing(report, batch_size):
    plain, hooked = (told(kind, *report, batch_size=batch_size) for kind in (BeamTracker, Passing))
    assert torch.equal(plain, hooked)


@pytest.mark.parametrize("kind", [Louder, LouderReports])
def test_a_hook_can_change_a_reports_levels(kind):
    expected = told(BeamTracker, "tell_strongest", [9, 8], [-54.0, -58.0])
    assert torch.equal(told(kind, "tell_strongest", [9, 8], [-60.0, -64.0]), expected)
    coded, plain = (told(each, "tell_report", [9, 8], 96, [2]) for each in (kind, BeamTracker))
    assert float(coded[0, 9] - plain[0, 9]) == pytest.approx(6, abs=0.1)


def test_a_hook_can_hold_a_report_back():
    assert told(Deaf, "tell_strongest", [9, 8], [-60.0, -64.0])[0].isnan().all()


def test_c_refuses_a_subclass_that_hooks_reports(tmp_path):
    with pytest.raises(ValueError, match="_learn_strongest"):
        LouderReports(16, unit="dB").export(tmp_path)
