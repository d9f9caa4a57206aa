"""Commands that judge recorded data: against a model, or against other data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

from bench.cli.answer import DONE, Answer, Json, ParameterFile, Parameters, status_of
from bench.cli.data import Channels
from bench.cli.importing import reads_files
from bench.errors import InputError, located, unknown
from bench.importing.options import ImportOptions

if TYPE_CHECKING:
    from bench.validation.judgement import Judgement
    from bench.validation.request import Request


def _pairs(flag: str, form: str, text: str) -> Any:
    return typer.Option(flag, metavar=form, help=text)


Texts: TypeAlias = list[str] | None
Columns: TypeAlias = Annotated[
    Texts, _pairs("--map", "OUTPUT=COLUMN", "Pair a model's output or input with a column.")
]
Limits: TypeAlias = Annotated[
    Texts, _pairs("--limit", "METRIC=LIMIT", "As nrmse=5%, peak=20% or max_shift=2ms.")
]
Features: TypeAlias = Annotated[Texts, _pairs("--feature", "NAME=TOLERANCE", "Also judge this.")]
Uncertainty: TypeAlias = Annotated[
    Texts, _pairs("--uncertainty", "NAME=WIDTH", "Of an output's sensor or a parameter.")
]
Sources: TypeAlias = Annotated[list[Path] | None, typer.Argument(help="Files or run folders.")]
ModelName: TypeAlias = Annotated[str | None, typer.Option(help="A model's name or file.")]
Out: TypeAlias = Annotated[Path | None, typer.Option(help="A new folder for a report.")]


def _request(
    model: str | None,
    parameter_file: Path | None,
    options: ImportOptions,
    **pairs: list[str] | None,
) -> "Request":
    from bench.parameters import assignments
    from bench.validation.request import Request

    if model is None:
        raise InputError("name a model with --model")
    given: dict[str, Any] = {name: assignments(texts or ()) for name, texts in pairs.items()}
    return Request(model, parameter_file=parameter_file, options=options, **given)


def _outcome(done: "Judgement") -> dict[str, Any]:
    summary = done.summary()
    content = {key: summary[key] for key in ("verdict", "reason", "simulated", "checks")}
    return {**content, "channels": done.channels()}


def _conclude(answer: Answer, done: "Judgement", report: Path | None) -> None:
    answer.terminal.result(done.summary())
    if report:
        answer.terminal.line(f"Report: {report}")
    answer.finish(
        {**_outcome(done), "report": report}, status_of(done.summary()), done.source.warnings
    )


def _validate_many(answer: Answer, files: list[Path], request: "Request", out: Path | None) -> None:
    import json

    from bench.report.junit import junit_report
    from bench.store.folder import JUNIT, new_folder
    from bench.store.records import plain
    from bench.validation.plan import judge_all

    summaries, outcomes = [], {}
    if out:
        new_folder(out, "")
    for number, done in enumerate(judge_all(files, request), 1):
        summaries.append(summary := done.summary())
        saved = (
            done.save(out / f"{number}-{done.source.path.stem}") if out and done.results else None
        )
        about = {"warnings": done.source.warnings, "report": saved and saved.report}
        outcomes[str(done.source.path)] = {**_outcome(done), **about}
        label = " (simulated)" if summary["simulated"] else ""
        answer.terminal.line(
            f"{summary['verdict']:5}  {done.source.path}{label}: {summary['reason']}"
        )
    worst = max(summaries, key=status_of)
    content = plain({"format": 1, "verdict": worst["verdict"], "files": outcomes})
    if out:
        (out / JUNIT).write_text(junit_report(*summaries), encoding="utf-8")
        (out / "summary.json").write_text(json.dumps(content, indent=1), encoding="utf-8")
    passed = sum(summary["verdict"] == "pass" for summary in summaries)
    answer.terminal.line(f"{worst['verdict'].upper()}: {passed} of {len(summaries)} passed", "bold")
    answer.finish(content, status_of(worst))


@reads_files
def validate(
    sources: Sources = None,
    model: ModelName = None,
    plan: Annotated[Path | None, typer.Option(help="A TOML file in place of the options.")] = None,
    columns: Columns = None,
    parameters: Parameters = None,
    parameter_file: ParameterFile = None,
    limits: Limits = None,
    features: Features = None,
    uncertainty: Uncertainty = None,
    out: Out = None,
    as_json: Json = False,
    *,
    options: ImportOptions,
) -> None:
    """Judge measured data against a model."""
    answer = Answer(as_json)

    from bench.validation.cases import load_source
    from bench.validation.judgement import judge
    from bench.validation.plan import find_files, load_plan

    pairs = {"columns": columns, "parameters": parameters, "limits": limits}
    pairs |= {"features": features, "uncertainty": uncertainty}
    if plan is None:
        request = _request(model, parameter_file, options, **pairs)
    elif model or parameter_file or any(pairs.values()) or options != ImportOptions():
        raise InputError("with --plan, the model and all its options come from the plan")
    else:
        request, patterns = load_plan(plan)
        with located(plan):
            sources = sources or find_files(patterns, plan.parent)
    if not sources:
        raise InputError("name a file or a run folder to validate")
    if plan or len(sources) > 1:
        request.limits_for(list(request.values), None)
        _validate_many(answer, sources, request, out)
    done = judge(load_source(sources[0], request), request.model_name)
    _conclude(answer, done, done.save(out).report if out else None)


def _free(texts: list[str], request: "Request") -> dict[str, tuple[float, float] | None]:
    from bench.parameters import fields_of

    declared, free = fields_of(request.model.parameters), dict[str, tuple[float, float] | None]()
    for text in (part for each in texts for part in each.split(",")):
        name, _, bounds = (part.strip() for part in text.partition("="))
        if name not in declared:
            raise unknown("parameter", name, declared)
        with located(name):
            if bounds and bounds.count(":") != 1:
                raise InputError("write its bounds as LOW:HIGH")
            ends = [declared[name].parse(end) for end in bounds.split(":") if bounds]
        free[name] = (ends[0], ends[1]) if ends else None
    return free


@reads_files
def fit(
    sources: Annotated[list[Path], typer.Argument(help="Files or run folders.")],
    free: Annotated[list[str], typer.Option(metavar="NAME[=LOW:HIGH]", help="To be fitted.")],
    model: ModelName = None,
    columns: Columns = None,
    parameters: Parameters = None,
    parameter_file: ParameterFile = None,
    uncertainty: Uncertainty = None,
    check: Annotated[list[Path] | None, typer.Option(help="A record to judge the fit by.")] = None,
    limits: Limits = None,
    write: Annotated[Path | None, typer.Option(help="A new parameter file.")] = None,
    as_json: Json = False,
    *,
    options: ImportOptions,
) -> None:
    """Fit a model's parameters to one or more records."""
    answer = Answer(as_json)

    from dataclasses import asdict

    from bench.analysis import fitting
    from bench.parameter_file import write_parameter_file
    from bench.units.display import SHARE, show
    from bench.validation.cases import load_source
    from bench.validation.judgement import judge

    pairs = {
        "columns": columns,
        "parameters": parameters,
        "limits": limits,
        "uncertainty": uncertainty,
    }
    request = _request(model, parameter_file, options, **pairs)
    if write and write.exists():
        raise InputError(f"{write} exists already")
    if both := {path.resolve() for path in sources} & {path.resolve() for path in check or ()}:
        raise InputError(f"--check needs a record that is not fitted, unlike {min(both).name}")
    used, held_out = (
        [load_source(path, request) for path in paths] for paths in (sources, check or ())
    )
    cases = [case for source in used for case in source.cases]
    records = [fitting.Record(c.experiment, c.values, c.limits.uncertainty) for c in cases]
    found, simulated = fitting.fit(records, _free(free, request)), any(s.simulated for s in used)
    best = {name: estimate.value for name, estimate in found.estimates.items()}
    if write:
        write_parameter_file(
            write, request.model_name, request.model, request.values | best, simulated
        )
    rows = [
        (
            name,
            *(
                show(x, each.unit, used[0].report_units, like=each.value)
                for x in (each.value, each.low, each.high)
            ),
        )
        for name, each in found.estimates.items()
    ]
    answer.terminal.table(("Simulated" * simulated, "Fitted", "95% from", "to"), rows)
    answer.terminal.line(
        f"NRMSE {show(found.error_before, SHARE)} before, {show(found.error_after, SHARE)} after"
    )
    checked = {str(s.path): _outcome(judge(s, request.model_name, best)) for s in held_out}
    for path, outcome in checked.items():
        answer.terminal.line(
            f"{outcome['verdict']:5}  {path}, not used in the fit: {outcome['reason']}"
        )
    content = {"parameters": {name: asdict(each) for name, each in found.estimates.items()}}
    errors = {"nrmse_before": found.error_before, "nrmse": found.error_after}
    status = max(map(status_of, checked.values()), default=DONE)
    warnings = [*(warning for source in used for warning in source.warnings), *found.warnings]
    answer.finish(
        {**content, **errors, "simulated": simulated, "checked": checked}, status, warnings
    )


def diagnose(run_dir: Path, as_json: Json = False) -> None:
    """Rank the faults that would explain a run, from its recorded data alone."""
    answer = Answer(as_json)

    from bench.units.display import show
    from bench.validation.diagnosing import diagnose_run, in_words

    run, found = diagnose_run(run_dir)
    system, words = run.summary["report_units"], in_words(found, run.summary["report_units"])
    rows = [(c.name, show(c.size, c.unit, system), f"{c.misfit:.4g}") for c in found.ranking]
    rows.append(("no fault", "", f"{found.healthy_misfit:.4g}"))
    answer.terminal.table(("Hypothesis", "Best size", "Misfit"), rows)
    answer.terminal.line(f"{words}{' (simulated)' * run.simulated}", "bold")
    ranking = [
        {"name": c.name, "size": {"value": c.size, "unit": c.unit}, "misfit": c.misfit}
        for c in found.ranking
    ]
    content = {"outcome": found.outcome, "faults": [c.name for c in found.named], "summary": words}
    answer.finish({**content, "ranking": ranking, "simulated": run.simulated})


@reads_files
def compare(
    sources: Annotated[list[Path], typer.Argument(help="Files or run folders.")],
    golden: Annotated[Path | None, typer.Option(help="Default: the first of them.")] = None,
    channels: Channels = None,
    limits: Limits = None,
    out: Out = None,
    as_json: Json = False,
    *,
    options: ImportOptions,
) -> None:
    """Overlay runs or files, and check them against a golden one."""
    answer = Answer(as_json)

    from bench.parameters import assignments
    from bench.store.folder import new_folder
    from bench.validation.golden import against_golden

    reference, others = (golden, sources) if golden else (sources[0], sources[1:])
    if not others:
        raise InputError("name at least one more run or file, to compare with the golden one")
    done, plots = against_golden(
        reference, others, channels or (), assignments(limits or ()), options
    )
    _conclude(answer, done, done.save(out or new_folder(None, "compare"), plots).report)
