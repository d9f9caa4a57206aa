"""Judging a file or a stored run against a model, with no rig."""

import datetime
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.analysis.comparison import DEFAULT_NRMSE, DEFAULT_PEAK, Comparison, Limits, compare
from bench.analysis.experiment import Experiment, make_experiment
from bench.catalogue import load_model
from bench.errors import InputError, unknown
from bench.importing.delimited import read_delimited
from bench.parameters import build, fields_of, parse_given
from bench.store.folder import JOURNAL, new_folder, owning
from bench.store.provenance import quantities, software
from bench.store.recorder import Recorder
from bench.store.seal import seal
from bench.store.stored_run import StoredRun, open_run
from bench.trace import Trace
from models.contract import Model


@dataclass(frozen=True)
class Request:
    """A limit of None is the run's own, or else the default."""

    model: str
    columns: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    nrmse: float | None = None
    peak: float | None = None
    max_shift: float | None = None
    features: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    """One stretch of data, with the parameters and limits to judge it by."""

    name: str
    experiment: Experiment
    values: Mapping[str, Any]
    limits: Limits


@dataclass(frozen=True)
class Validation:
    source: Path
    request: Request
    simulated: bool
    report_units: str
    warnings: list[str]
    results: list[tuple[Case, Comparison]]
    unfinished: str = ""  # why the run that is judged did not reach its end

    def checks(self) -> list[dict[str, Any]]:
        return [
            {"step": case.name, **c.entry()} for case, done in self.results for c in done.checks
        ]

    def ending(self) -> dict[str, str]:
        checks = self.checks()
        if self.unfinished:
            return {"verdict": "error", "reason": f"the run did not finish: {self.unfinished}"}
        if missed := sum(not check["passed"] for check in checks):
            return {"verdict": "fail", "reason": f"{missed} of {len(checks)} checks missed"}
        return {"verdict": "pass", "reason": f"all {len(checks)} checks were met"}

    def save(self, out: Path) -> StoredRun:
        """Keep it as a run folder, with a report."""
        case = self.results[0][0]
        holder = case.experiment.model.parameters
        parameters = quantities(fields_of(holder), vars(build(holder, case.values)))
        about = {"name": self.source.name, "summary": f"Against the model {self.request.model}."}
        if self.source.is_file():
            about["sha256"] = hashlib.sha256(self.source.read_bytes()).hexdigest()
        with owning(new_folder(out, "")):
            recorder = Recorder(out / JOURNAL)
            recorder.add(
                "start",
                simulated=self.simulated,
                sequence=about,
                mode="validation",
                started=datetime.datetime.now().astimezone().isoformat(timespec="milliseconds"),
                report_units=self.report_units,
                model={"name": self.request.model, "parameters": parameters},
                software=software(),
            )
            for warning in self.warnings:
                recorder.event(warning, "warning")
            for number, (case, comparison) in enumerate(self.results, 1):
                details = {
                    "name": case.name,
                    "model": self.request.model,
                    "parameters": case.values,
                }
                comparison.record(recorder, number, case.name, start=None, end=None, **details)
            recorder.add("end", **self.ending())
            recorder.close()
            return seal(out)


def _limits(request: Request, outputs: list[str], own: Limits | None = None) -> Limits:
    def share(given: float | None, stored: Mapping[str, float], default: float) -> dict[str, float]:
        return {name: stored.get(name, default) if given is None else given for name in outputs}

    own = own or Limits({}, {})
    return Limits(
        share(request.nrmse, own.nrmse, DEFAULT_NRMSE),
        share(request.peak, own.peak, DEFAULT_PEAK),
        own.max_shift if request.max_shift is None else request.max_shift,
        {**own.features, **request.features},
    )


def _case(
    name: str,
    model: Model[Any],
    traces: Mapping[str, Trace],
    columns: Mapping[str, str],
    values: Mapping[str, Any],
    request: Request,
    own: Limits | None = None,
) -> Case:
    """The outputs that are mapped are judged. Without a map, those that the data has are."""
    outputs = [output for output in request.columns if output in model.outputs]
    if not outputs:
        found = [output for output in model.outputs if output in columns or output in traces]
        outputs = list(own.nrmse) if own else found
    limits = _limits(request, outputs, own)
    if not limits.needs(model):
        raise InputError(
            f"no channel ({', '.join(traces)}) is named like an output of the model "
            f"({', '.join(model.outputs)}); pair them with --map OUTPUT=COLUMN"
        )
    experiment = make_experiment(model, traces, limits.needs(model), {**columns, **request.columns})
    given = parse_given(fields_of(model.parameters), request.parameters)
    # A parameter that is given by name overrides the commands that were recorded for it.
    inputs = {n: t for n, t in experiment.inputs.items() if n not in given or n in request.columns}
    return Case(name, replace(experiment, inputs=inputs), {**values, **given}, limits)


def _run_cases(run: StoredRun, model: Model[Any], request: Request) -> list[Case]:
    """The run's own comparisons again. Failing those its captures, or else all of it."""
    summary, cases = run.summary, []
    if not len(run):
        raise InputError(f"{run.folder} holds no recorded channels")
    nominal = {}
    if summary["model"] and summary["model"]["name"] == request.model:
        nominal = {name: item["value"] for name, item in summary["model"]["parameters"].items()}
    windows = [each for each in summary["comparisons"] if each["model"] == request.model]
    whole = {"name": "", "start": 0.0, "end": summary["duration"]}
    for window in windows or summary["captures"] or [whole]:
        traces = {}
        for channel in run:
            trace = run.between(channel, window["start"], window["end"])
            traces[channel] = replace(trace, time=trace.time - window["start"])
        own = Limits(**window["limits"]) if "limits" in window else None
        values = {**nominal, **window.get("parameters", {})}
        cases.append(_case(window["name"], model, traces, {}, values, request, own))
    return cases


def validate(source: Path, request: Request) -> Validation:
    model = load_model(request.model)
    names = [*model.outputs, *model.inputs]
    for name in request.columns:
        if name not in names:
            raise unknown("output or input of the model", name, names)
    simulated, units, unfinished, warnings = False, "si", "", []
    if source.is_dir():
        run = open_run(source)
        simulated, units = run.simulated, run.summary["report_units"]
        if run.verdict in ("error", "aborted"):
            unfinished = run.summary["reason"]
        elif run.verdict == "fail":
            warnings.append(f"the run itself failed: {run.summary['reason']}")
        if not run.summary["comparisons"]:
            warnings.append(
                "the run made no comparison of its own. A prediction from rest does not hold "
                "over many steps, or after an operator has changed the rig"
            )
        cases = _run_cases(run, model, request)
    else:
        recording = read_delimited(source)
        columns = {s.lower(): name for name, s in recording.stems.items() if s.lower() in names}
        cases = [_case("", model, recording.traces, columns, {}, request)]
    results = [
        (case, compare(case.experiment, build(model.parameters, case.values), case.limits))
        for case in cases
    ]
    return Validation(source, request, simulated, units, warnings, results, unfinished)
