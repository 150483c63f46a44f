"""Put the results of the public functions into words for a terminal."""

from pathlib import Path
from typing import TYPE_CHECKING

from psybci.api.common import Result
from psybci.core.wording import align_rows

if TYPE_CHECKING:
    from psybci.analysis.score import Score


def describe_model(path: Path) -> str:
    from psybci.analysis.summaries import summarise_calibration
    from psybci.calibration.model_file import load_model

    return summarise_calibration(load_model(path))


def describe_evaluation(result: Result, uncalibrated: bool) -> str:
    from psybci.analysis.summaries import summarise_evaluation, summarise_unsupervised

    return summarise_unsupervised(result) if uncalibrated else summarise_evaluation(result)


def describe_replay(result: Result) -> str:
    from psybci.analysis.summaries import summarise_replay

    return summarise_replay(result)


def describe_score(score: "Score") -> str:
    from psybci.analysis.summaries import summarise_score

    return summarise_score(score)


def describe_inspection(result: Result) -> str:
    from psybci.analysis.inspection import list_inspection_rows

    return "\n".join(align_rows(list_inspection_rows(result)))


def describe_identification(result: Result) -> str:
    text = "{accuracy:.0%} right among {n_people} people (chance {chance:.0%}, p = {p_value:.3f})."
    if result["half_total_error"] is not None:
        text += " The mean of false accepts and false rejects is {half_total_error:.1%}."
    return text.format_map(result)


def describe_import(result: Result) -> str:
    if "runs" in result:
        return "\n".join(f"Run: {folder}" for folder in result["runs"])
    commonest = list(result["events"].items())[:12]
    kinds = ", ".join(f"{count} {name}" for name, count in commonest) or "none"
    return (
        f"{len(result['channels'])} channels at {result['sfreq']:g} Hz for "
        f"{result['duration_s']:.0f} s, with {result['n_events']} events: "
        f"{kinds:.300}\nRecording: {result['recording']}"
    )


def describe_plan(result: Result) -> str:
    rows = result["schedule"]
    subject_width = max(len("Subject"), *(len(row["subject"]) for row in rows))
    state_width = max(len("State"), *(len(row["state"]) for row in rows))
    lines = []
    if result["simulated"]:
        lines.append("This is the progress of a rehearsal, with simulated people.")
        if result["blind"]:
            lines.append("The real study has other places. `--source lsl` shows that one.")
        lines.append("")
    lines.append(
        f"{'Subject':{subject_width}}  Visit  Minutes  {'State':{state_width}}  "
        "Conditions, in order"
    )
    for row in rows:
        group = f"  (group {row['group']})" if row["group"] else ""
        lines.append(
            f"{row['subject']:{subject_width}}  {row['visit']:5}  {row['minutes']:7.0f}  "
            f"{row['state']:{state_width}}  {', '.join(row['conditions'])}{group}"
        )
    lines.append(
        f"\n{len(rows)} visits of up to about {result['minutes_a_visit']:.0f} minutes, and "
        f"{result['hours']:g} hours in all. Fitting the cap comes on top."
    )
    return "\n".join(lines)


def describe_power(result: Result) -> str:
    from psybci.studies.power.report import summarise_power

    line = "{participants:12}  {power:5.0%}  {ci95_low:.0%} to {ci95_high:.0%}"
    lines = ["Participants  Power  95% interval", *map(line.format_map, result["curve"])]
    lines += ["", summarise_power(result), f"Preregistration: {result['preregistration']}"]
    return "\n".join(lines)


def describe_study(result: Result) -> str:
    lines = [f"Left out: {row['run']}: {row['cause']}" for row in result["broken"]]
    for row in result["decoder_means"]:
        lines.append(
            f"{row['protocol']}, {row['decoder']}: {row['measure']} {row['mean']:.3f} (n = "
            f"{row['n']}), {row['fit_s']:.2f} s to fit, {row['decide_ms']:.2f} ms to decide"
        )
    lines += _describe_tests([*result["comparisons"], *result["models"]])
    lines += _describe_tests(result["decoder_comparisons"])
    lines.append(f"Table of {len(result['rows'])} rows: {result['table']}")
    lines.append(f"Report: {result['report']}")
    return "\n".join(lines)


def describe_paper(result: Result) -> str:
    lines = _describe_tests([*result["contrasts"], *result["models"]])
    for row in result["clusters"]:
        lines.append(
            f"{row['contrast']}: a cluster from {row['tmin']:.2f} to {row['tmax']:.2f} s, "
            f"p = {row['p_value']:.3g}"
        )
    lines.append(f"{len(result['figures']) // 2} figures, tables and methods: {result['report']}")
    return "\n".join(lines)


def _describe_tests(rows: list[Result]) -> list[str]:
    """Return a line for each planned test, or with none for each contrast."""
    planned = [row for row in rows if row.get("status") == "planned"]
    lines = []
    for row in planned or [row for row in rows if "difference" in row]:
        if row["p_holm"] is None:
            continue
        name = row.get("effect") or row.get("contrast") or f"{row['a']} − {row['b']}"
        size = f" = {row['difference']:.3g}" if "difference" in row else ""
        lines.append(
            f"{row['measure']}: {name}{size} ({'planned, ' if planned else ''}n = {row['n']}, "
            f"p = {row['p_holm']:.3g} after Holm's correction)"
        )
    return lines


def describe_participant(record: Result) -> str:
    rows = {key.capitalize(): str(value or "not known") for key, value in record.items()}
    return "\n".join(align_rows(rows))


def describe_unblinding(result: Result) -> str:
    lines = []
    for subject, group in result["groups"].items():
        in_group = f", and in the group {group}" if group else ""
        lines.append(f"Participant {subject} is unblinded{in_group}.")
    return "\n".join(lines)


def describe_erasure(result: Result) -> str:
    subject = result["subject"]
    files = f"{result['n_files']} files of participant {subject}"
    if result["erased"]:
        text = f"Deleted {files}."
    else:
        text = (
            f"Nothing was deleted. To delete {files} for good, add --confirm {subject} and a "
            "--reason."
        )
    for path in result["copies"]:
        text += f"\nThis may still hold their data, and is yours to delete: {path}"
    return text


def describe_history(result: Result) -> str:
    lines = []
    for entry in result["entries"]:
        when = entry["when"][:19].replace("T", " ")
        line = "  ".join(filter(None, (when, entry["subject"], entry["run"], entry["what"])))
        lines.append(f"{line}: {entry['reason']}" if entry["reason"] else line)
    return "\n".join(lines) or "The register is empty."
