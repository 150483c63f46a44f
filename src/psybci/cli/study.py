"""`psybci study`: score and compare a folder of participants."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.terminal import terminal


def study(
    folder: Annotated[Path, Argument(help="A folder of participants' runs or EEG files.")],
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="Default: the folder.")
    ] = None,
    analysis: options.Analysis = None,
    decoders: Annotated[str, Option(metavar="A,B", help="The decoders to compare.")] = "",
    across: Annotated[
        str,
        Option(metavar="runs|days|people", help="What is held out in turn, to compare decoders."),
    ] = "runs",
    family: options.Family = None,
    window: options.Window = None,
    channels: options.Channels = "",
    jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Score a folder of participants, and compare its conditions or decoders."""
    with terminal(as_json) as term:
        from psybci import api

        result = api.study(
            folder,
            output,
            analysis=analysis,
            decoders=decoders,
            across=across,
            family=family,
            window=window,
            channels=channels,
            jobs=jobs,
            scheduler=scheduler,
            progress=term.progress,
        )
        lines = [f"Left out: {row['run']}: {row['cause']}" for row in result["broken"]]
        lines += [
            f"{row['protocol']}, {row['decoder']}: {row['measure']} {row['mean']:.3f} (n = "
            f"{row['n']}), {row['fit_s']:.2f} s to fit, {row['decide_ms']:.2f} ms to decide"
            for row in result["decoder_means"]
        ]
        lines += describe_tests([*result["comparisons"], *result["models"]])
        lines += describe_tests(result["decoder_comparisons"])
        lines += [
            f"Table of {len(result['rows'])} rows: {result['table']}",
            f"Report: {result['report']}",
        ]
        term.result(result, "\n".join(lines))


def describe_tests(rows: list[dict[str, Any]]) -> list[str]:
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
