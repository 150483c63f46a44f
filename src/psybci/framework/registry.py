"""The paradigms that a protocol can name."""

from psybci.core.plugins import Registry
from psybci.framework.paradigm import Paradigm
from psybci.paradigms.cvep.speller import CvepSpeller
from psybci.paradigms.erp_tasks.stimulus_list import StimulusList
from psybci.paradigms.errp.robot import Robot
from psybci.paradigms.imagery.cued import Bar, Cued
from psybci.paradigms.imagery.cursor import Cursor
from psybci.paradigms.movement.pressing import Pressing
from psybci.paradigms.neurofeedback.bar import Neurofeedback
from psybci.paradigms.p300.speller import Speller
from psybci.paradigms.regression.reaching import Reaching
from psybci.paradigms.rest.baseline import Rest
from psybci.paradigms.ssvep.keypad import Keypad
from psybci.paradigms.timing_test.patch import Patch
from psybci.replications.driving.paradigm import Driving
from psybci.replications.halving.paradigm import BinarySpeller
from psybci.replications.image_triage.paradigm import Rsvp
from psybci.replications.n_back.paradigm import NBack
from psybci.replications.switch.paradigm import Walk
from psybci.replications.task_menu.paradigm import TaskMenu
from psybci.replications.vigilance.paradigm import Vigilance

_BUILT_IN: dict[str, type[Paradigm] | str] = {
    "speller": Speller,
    "keypad": Keypad,
    "cvep": CvepSpeller,
    "cued": Cued,
    "menu": TaskMenu,
    "bar": Bar,
    "cursor": Cursor,
    "halving": BinarySpeller,
    "switch": Walk,
    "commands": Driving,
    "robot": Robot,
    "rsvp": Rsvp,
    "list": StimulusList,
    "n-back": NBack,
    "pressing": Pressing,
    "reaching": Reaching,
    "neurofeedback": Neurofeedback,
    "rest": Rest,
    "patch": Patch,
    "vigilance": Vigilance,
    # These are written as a lab's own would be, with psybci.authoring alone.
    "wheelchair": "psybci.replications.wheelchair.paradigm:Wheelchair",
    "tetris": "psybci.replications.tetris.paradigm:Tetris",
    "route": "psybci.replications.route.paradigm:Route",
    "search": "psybci.replications.free_search.paradigm:Search",
}
PARADIGMS: Registry[type[Paradigm]] = Registry(
    "paradigm", _BUILT_IN, lambda plugin: getattr(plugin, "PARADIGMS", {}).items()
)
