"""Give the result of each public function its words, as the `Output` that its command prints."""

from pathlib import Path

from psybci.analysis.summaries import describe_faults, make_banner, summarise_calibration
from psybci.api.common import Output, Result
from psybci.calibration.registry import make_family
from psybci.core.events import format_symbols
from psybci.core.wording import align_rows


def describe_model(result: Result, title: str) -> Output:
    from psybci.calibration.model_file import load_model

    summary = summarise_calibration(load_model(Path(result["model"])))
    return Output(result, f"{summary}\n\n{title}: {result['model']}")


def describe_evaluation(result: Result) -> Output:
    templates = {
        "auc": ("AUC", "{auc:.3f}"),
        "accuracy": ("Trial accuracy", "{accuracy:.1%} (chance {chance:.1%})"),
        "n_trials": ("Trials", "{n_trials}, of which {n_unscored} could not be scored"),
        "n_artefacts": ("Artefacts", "{n_artefacts} trials with blinks or movement"),
    }
    rows = {
        label: template.format_map(result)
        for key, (label, template) in templates.items()
        if result.get(key) is not None
    }
    rows |= make_family(result["paradigm"]).evaluation_rows(result)
    rows["Faulty channels"] = describe_faults(result["bad_channels"])
    return Output(result, "\n".join([*make_banner(result["simulated"]), *align_rows(rows)]))


def describe_replay(result: Result) -> Output:
    rows = {"Replayed": format_symbols(result["decisions"])}
    for key, label in (("live_decisions", "Live"), ("offline_decisions", "By evaluate")):
        if key in result:
            rows[label] = format_symbols(result[key])
    rows["Identical"] = "yes" if result["identical"] else "no"
    if result.get("same_decisions") and not result["identical"]:
        rows["Identical"] = (
            "no: the decisions agree, but the evidence differs by up to "
            f"{result['max_evidence_difference']:.2g}"
        )
    return Output(result, "\n".join([*make_banner(result["simulated"]), *align_rows(rows)]))


def describe_unsupervised(result: Result) -> Output:
    rows = {"Selected": format_symbols(result["selected"])}
    if result["accuracy"] is not None:
        rows["Targets"] = format_symbols(result["targets"])
        right = "{n_correct} of {n_selections} as decided at the time (chance {chance:.1%})"
        rows["Right"] = right.format_map(result)
    rows["Fresh starts"] = str(result["n_restarts"])
    return Output(result, "\n".join([*make_banner(result["simulated"]), *align_rows(rows)]))


def describe_inspection(result: Result) -> Output:
    from psybci.analysis.inspection import list_inspection_rows

    return Output(result, "\n".join(align_rows(list_inspection_rows(result))))


def describe_identification(result: Result) -> Output:
    text = "{accuracy:.0%} right among {n_people} people (chance {chance:.0%}, p = {p_value:.3f})."
    if result["half_total_error"] is not None:
        text += " The mean of false accepts and false rejects is {half_total_error:.1%}."
    return Output(result, text.format_map(result))


def describe_import(result: Result) -> Output:
    if "runs" in result:
        return Output(result, "\n".join(f"Run: {folder}" for folder in result["runs"]))
    commonest = list(result["events"].items())[:12]
    kinds = ", ".join(f"{count} {name}" for name, count in commonest) or "none"
    text = (
        f"{len(result['channels'])} channels at {result['sfreq']:g} Hz for "
        f"{result['duration_s']:.0f} s, with {result['n_events']} events: "
        f"{kinds:.300}\nRecording: {result['recording']}"
    )
    return Output(result, text)


def describe_plan(result: Result) -> Output:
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
    return Output(result, "\n".join(lines))


def describe_power(result: Result) -> Output:
    from psybci.studies.power.report import summarise_power

    line = "{participants:12}  {power:5.0%}  {ci95_low:.0%} to {ci95_high:.0%}"
    lines = ["Participants  Power  95% interval", *map(line.format_map, result["curve"])]
    lines += ["", summarise_power(result), f"Preregistration: {result['preregistration']}"]
    return Output(result, "\n".join(lines))


def describe_study(result: Result) -> Output:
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
    return Output(result, "\n".join(lines))


def describe_paper(result: Result) -> Output:
    lines = _describe_tests([*result["contrasts"], *result["models"]])
    for row in result["clusters"]:
        lines.append(
            f"{row['contrast']}: a cluster from {row['tmin']:.2f} to {row['tmax']:.2f} s, "
            f"p = {row['p_value']:.3g}"
        )
    lines.append(f"{len(result['figures']) // 2} figures, tables and methods: {result['report']}")
    return Output(result, "\n".join(lines))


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


def describe_participant(result: Result) -> Output:
    rows = {key.capitalize(): str(value or "not known") for key, value in result.items()}
    return Output(result, "\n".join(align_rows(rows)))


def describe_unblinding(result: Result) -> Output:
    lines = []
    for subject, group in result["groups"].items():
        in_group = f", and in the group {group}" if group else ""
        lines.append(f"Participant {subject} is unblinded{in_group}.")
    return Output(result, "\n".join(lines))


def describe_erasure(result: Result) -> Output:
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
    return Output(result, text)


def describe_history(result: Result) -> Output:
    lines = []
    for entry in result["entries"]:
        when = entry["when"][:19].replace("T", " ")
        line = "  ".join(filter(None, (when, entry["subject"], entry["run"], entry["what"])))
        lines.append(f"{line}: {entry['reason']}" if entry["reason"] else line)
    return Output(result, "\n".join(lines) or "The register is empty.")
