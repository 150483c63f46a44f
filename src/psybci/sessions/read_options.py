"""The keyword arguments that say how to read another program's file."""

from collections.abc import Mapping, Sequence

from psybci.acquisition.files.base import ReadOptions
from psybci.io.textfiles import check_encoding
from psybci.sessions.options import as_names, as_renames


def read_options(
    events: Mapping[str, str] | str = "",
    ch_names: Sequence[str] = (),
    board: str = "",
    stream: str = "",
    unit: str = "",
    sfreq: float | None = None,
    reference: Sequence[str] = (),
    profile: str = "",
    class_column: str = "",
    encoding: str = "",
) -> ReadOptions:
    """How to read a file, from the arguments that a user gave.

    Parameters
    ----------
    events : mapping or str, default ""
        New names for the file's markers, as a mapping or as `"T1=left,T2=right"`.
    ch_names : sequence of str, default ()
        Names for all of the file's EEG channels.
    board : str, default ""
        The board that a BrainFlow text file is from.
    stream : str, default ""
        The name of the EEG stream, in an XDF file with several.
    unit : {"", "V", "mV", "uV", "nV"}, default ""
        The unit of the file's numbers, if the file does not say it.
    sfreq : float, optional
        The sampling rate in Hz, if the file does not say it.
    reference : sequence of str, default ()
        Channels whose mean is subtracted, or `"average"`.
    profile : str, default ""
        The name or the file of the amplifier's profile.
    class_column : str, default ""
        The column of the events table that holds the classes. By default `trial_type`.
    encoding : str, default ""
        The encoding of the file's text and of the tables beside it, such as `"cp1252"`, if it is
        not UTF-8 and the file does not name it.
    """
    if encoding:
        check_encoding(encoding)
    return ReadOptions(
        as_renames(events or ""),
        as_names(ch_names or ""),
        board or "",
        stream or "",
        unit or "",
        sfreq or 0.0,
        as_names(reference or ""),
        profile or "",
        class_column or "",
        encoding or "",
    )
