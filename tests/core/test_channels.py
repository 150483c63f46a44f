import pytest

from psybci.core.channels import find_channels, is_eeg, tidy_names
from psybci.errors import PsybciError


def test_odd_absent_and_repeated_labels():
    labels = ["C3..", "EEG C4-REF", " Pz ", "", "pz"]
    assert tidy_names(labels) == ("C3", "C4", "Pz", "Ch4", "pz#2")


def test_triggers_and_motion_are_not_eeg_even_if_typed_so():
    names = ["Cz", "T7", "AF3", "TRIGGER", "STI 014", "Accel X", "Status", "VEOG"]
    assert [name for name in names if is_eeg(name, "EEG")] == ["Cz", "T7", "AF3"]
    assert not is_eeg("X1", "misc")


def test_channels_are_found_in_any_case_and_missing_ones_named():
    assert find_channels(["pz", "EEG Fz"], ["Fz", "Cz", "Pz"], "x") == [2, 0]
    with pytest.raises(PsybciError, match=r"lacks the channels Oz\. It has Fz, Cz"):
        find_channels(["Cz", "Oz"], ["Fz", "Cz"], "x")
