"""What a lab's own paradigm, family or task is written with. docs/extending.md has each name."""

from psybci.acquisition.streams.layout import EegLayout
from psybci.analysis.chance import Chance
from psybci.analysis.score import Score, Spans
from psybci.analysis.task import Task
from psybci.calibration.family import Family
from psybci.calibration.folds import split_trials
from psybci.calibration.model import Diagnostics, Model
from psybci.calibration.online import OnlineDecoder
from psybci.calibration.settings import DecoderSettings
from psybci.calibration.trials import Trials, prepare
from psybci.core.charts import Chart, chart, panels
from psybci.core.events import Decision, Event, Marker
from psybci.core.recording import Recording
from psybci.core.settings import Section, setting
from psybci.decoding.epochs import Epoching
from psybci.framework.paradigm import Frame, Frames, Paradigm, Setup, Tick
from psybci.framework.scene import Box, Picture, Scene, Sound, Text
from psybci.framework.screens import InstructionScreens, await_decision, show, wait
from psybci.paradigms.imagery.cued import Cued
from psybci.paradigms.imagery.protocol import ImageryProtocol
from psybci.paradigms.imagery.world import World
from psybci.paradigms.ssvep.keypad import Keypad
from psybci.paradigms.typing.keyboard import typing_feedback
from psybci.paradigms.typing.matrix import Matrix, TypedLine
from psybci.paradigms.typing.prediction import Prediction
from psybci.paradigms.typing.protocol import LanguageSettings
from psybci.storage.protocols import Protocol
from psybci.storage.run import Run
from psybci.storage.tables import Table

__all__ = [
    "Box",
    "Chance",
    "Chart",
    "Cued",
    "Decision",
    "DecoderSettings",
    "Diagnostics",
    "EegLayout",
    "Epoching",
    "Event",
    "Family",
    "Frame",
    "Frames",
    "ImageryProtocol",
    "InstructionScreens",
    "Keypad",
    "LanguageSettings",
    "Marker",
    "Matrix",
    "Model",
    "OnlineDecoder",
    "Paradigm",
    "Picture",
    "Prediction",
    "Protocol",
    "Recording",
    "Run",
    "Scene",
    "Score",
    "Section",
    "Setup",
    "Sound",
    "Spans",
    "Table",
    "Task",
    "Text",
    "Tick",
    "Trials",
    "TypedLine",
    "World",
    "await_decision",
    "chart",
    "panels",
    "prepare",
    "setting",
    "show",
    "split_trials",
    "typing_feedback",
    "wait",
]
