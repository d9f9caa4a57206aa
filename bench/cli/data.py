"""Commands that read a measurement file or a run folder."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

from bench.cli.answer import Answer, Json, Parameters, option_value, status_of

if TYPE_CHECKING:
    from bench.trace import Trace

Source: TypeAlias = Annotated[Path, typer.Argument(help="A CSV file or a run folder.")]
EVEN = 0.01  # how far from an even grid a sample may lie, in steps


def validate(
    source: Source,
    model: Annotated[str, typer.Option(help="The model's name.")],
    columns: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="OUTPUT=COLUMN", help="Pair a model signal with a column."),
    ] = None,
    parameters: Parameters = None,
    nrmse: Annotated[
        str | None, typer.Option(help="Limit of the RMS error.  [default: 10%]")
    ] = None,
    peak: Annotated[
        str | None, typer.Option(help="Limit of the peak error.  [default: 30%]")
    ] = None,
    max_shift: Annotated[str | None, typer.Option(help="Bound on time alignment.")] = None,
    feature: Annotated[
        list[str] | None, typer.Option(metavar="NAME=TOLERANCE", help="Also judge a feature.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A new folder for a report.")] = None,
    as_json: Json = False,
) -> None:
    """Judge measured data against a model."""
    answer = Answer(as_json)

    from dataclasses import asdict

    from bench import validation
    from bench.parameters import assignments
    from bench.store.records import plain

    request = validation.Request(
        model,
        assignments(columns or (), "OUTPUT=COLUMN"),
        assignments(parameters or ()),
        option_value(nrmse, "--nrmse", low=0, high=1),
        option_value(peak, "--peak", low=0, high=1),
        option_value(max_shift, "--max-shift", "s", low=0),
        assignments(feature or (), "NAME=TOLERANCE"),
    )
    done = validation.validate(source, request)
    content = plain({**done.ending(), "simulated": done.simulated, "checks": done.checks()})
    report = done.save(out).report if out else None
    answer.terminal.result({**content, "results": [], "report_units": done.report_units})
    if report:
        answer.terminal.line(f"Report: {report}")
    each = [item for _, comparison in done.results for item in comparison.channels.items()]
    worst_last = sorted(each, key=lambda item: (not item[1].passed, item[1].nrmse))
    content["channels"] = {name: asdict(channel) for name, channel in worst_last}
    answer.finish({**content, "report": report}, status_of(content), done.warnings)


def _describe(name: str, trace: "Trace") -> dict[str, Any]:
    import numpy as np

    time, values, dt = trace.time, trace.values, None
    if len(time) > 1:
        step = (time[-1] - time[0]) / (len(time) - 1)
        if np.abs(time - time[0] - step * np.arange(len(time))).max() <= EVEN * step:
            dt = step
    known = values[np.isfinite(values)]
    ends = (known[0], known[-1], known.min(), known.max()) if len(known) else (None,) * 4
    figures = dict(zip(("first", "last", "min", "max"), ends, strict=True))
    return {"name": name, "unit": trace.unit, "n": len(values), "dt": dt, **figures}


def inspect(source: Source, as_json: Json = False) -> None:
    """List the channels of a measurement file or a run."""
    answer = Answer(as_json)

    from bench.importing.delimited import read_delimited
    from bench.store.stored_run import open_run

    about: dict[str, Any] = {}
    if source.is_dir():
        run = open_run(source)
        channels = [_describe(name, run[name]) for name in run]
        about = {"verdict": run.verdict, "simulated": run.simulated}
    else:
        channels = [_describe(*item) for item in read_delimited(source).traces.items()]
    if not as_json:
        if about:
            label = "Simulated run" if about["simulated"] else "Run"
            answer.terminal.line(f"{label}, verdict {about['verdict']}")
        cells = [
            [
                "" if x is None else f"{x:.6g}" if isinstance(x, float) else str(x)
                for x in c.values()
            ]
            for c in channels
        ]
        answer.terminal.table(
            ("Channel", "Unit", "n", "dt, s", "First", "Last", "Min", "Max"), cells
        )
    answer.finish({**about, "channels": channels})
