"""The pictures that replications paint in place of reading a file."""

import subprocess
import sys

import numpy as np

from psybci.replications.landscapes.painting import name_landscape
from psybci.replications.switch.paradigm import WALKER
from psybci.stimuli.pictures import load_picture


def test_a_person_is_all_that_tells_a_target_from_its_landscape():
    empty, target = (np.array(load_picture(name_landscape(3, kind), 80)) for kind in (False, True))
    assert empty.shape == (80, 80, 4)
    assert 0 < np.mean(empty != target) < 0.05


def test_the_walker_spreads_its_legs_in_a_stride():
    standing, striding = (load_picture(f"{WALKER}{pose}", 80).getbbox() for pose in (0, 4))
    assert striding[2] - striding[0] > 2 * (standing[2] - standing[0])


def test_a_process_that_is_only_sent_scenes_can_paint_them():
    names = [f"{WALKER}0", name_landscape(3, True)]
    code = f"from psybci.stimuli.pictures import load_picture; [*map(load_picture, {names})]"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
