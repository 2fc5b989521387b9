"""The benchmark's results as Markdown, with the rivals' wins in words, and as a figure."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from experiments.benchmark import words
from experiments.benchmark.targets import targets_table
from experiments.benchmark.tasks import OURS, RIVALS
from experiments.benchmark.words import NAMES, TASKS, Run, Stored, run_of
from experiments.recording import NOT_RUN, table

MEASURES = {
    "warm": ("warm time", words.seconds),
    "first": ("first call", words.seconds),
    "memory": ("peak memory", words.memory),
    "error": ("error", words.error),
}
CURVES = ("point", "frontier")
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
DASH = "\N{EN DASH}"


def comparison(results: Stored) -> str:
    """A row for each task and contender."""
    rows = []
    for task, title in TASKS.items():
        for k, (contender, name) in enumerate(NAMES.items()):
            run = run_of(results, f"{task}/{contender}")
            if "warm" in run:
                cells = [words.setting(run), *(show(run[m]) for m, (_, show) in MEASURES.items())]
            else:
                cells = ["", *[DASH if run else NOT_RUN] * len(MEASURES)]
            rows.append(["" if k else title, name, *cells])
    labels = [label.capitalize() for label, _ in MEASURES.values()]
    return table(["Task", "Method", "Setting", *labels], rows, text_columns=3)


def curve(results: Stored, task: str, contender: str) -> list[Run]:
    """Every setting at which the contender ran the task, fastest first."""
    own = (job for name, job in results.items() if name.split("/")[1] == contender)
    runs = (run for job in own for run in job["runs"] if run["task"] == task and "error" in run)
    return sorted(runs, key=lambda run: run["warm"])


def fastest(results: Stored, task: str, contender: str, tolerance: float) -> Run:
    """The quickest run that is within `tolerance`. It is empty if there is none."""
    return next((run for run in curve(results, task, contender) if run["error"] <= tolerance), {})


def time_to_accuracy(results: Stored) -> str:
    """The least warm time in which each contender reached each error."""
    rows = []
    for task in CURVES:
        for k, tolerance in enumerate(TOLERANCES):
            runs = (fastest(results, task, contender, tolerance) for contender in NAMES)
            times = [words.seconds(run["warm"]) if run else DASH for run in runs]
            rows.append(["" if k else TASKS[task], f"{tolerance:.0e}", *times])
    return table(["Task", "Error within", *NAMES.values()], rows, text_columns=2)


def _wins_in_table(results: Stored, task: str, rival: str) -> Iterator[str]:
    ours, theirs = (run_of(results, f"{task}/{contender}") for contender in (OURS[0], rival))
    if "warm" not in ours or "warm" not in theirs:
        return
    won = [
        f"{label} ({show(theirs[m])} against {show(ours[m])})"
        for m, (label, show) in MEASURES.items()
        if theirs[m] < ours[m]
    ]
    if won:
        worse = theirs["error"] / ours["error"] if theirs["error"] > ours["error"] > 0 else None
        price = f", with {words.plain(worse)} times the error" if worse else ""
        yield f"{TASKS[task]}, at {words.setting(theirs)}: {', '.join(won)}{price}."


def _wins_on_curve(results: Stored, task: str, rival: str) -> Iterator[str]:
    if not curve(results, task, OURS[0]):
        return
    won = []
    for tolerance in TOLERANCES:
        ours, theirs = (fastest(results, task, c, tolerance) for c in (OURS[0], rival))
        if theirs and not ours:
            won.append(f"{tolerance:.0e} (jaxmv did not reach it at the levels run)")
        elif theirs and theirs["warm"] < ours["warm"]:
            won.append(f"{tolerance:.0e} ({words.plain(ours['warm'] / theirs['warm'])} x as fast)")
    if won:
        yield f"{TASKS[task]}, in warm time to an error of {', '.join(won)}."


def wins(results: Stored) -> str:
    """Every measure on which a rival beat jaxmv in float64."""
    lines = []
    for rival in reversed(RIVALS):
        found = [line for task in TASKS for line in _wins_in_table(results, task, rival)]
        found += [line for task in CURVES for line in _wins_on_curve(results, task, rival)]
        if found:
            lines += [f"- **{NAMES[rival]}**", *(f"  - {line}" for line in found)]
    return "\n".join(lines) or "No rival won on any measure that was run."


def profile(results: Stored) -> str:
    """The shares of a warm frontier, and the stages of first calls."""
    parts = []
    if run := run_of(results, "frontier/jaxmv", 1):
        shares = sorted(run["shares"].items(), key=lambda item: -item[1])
        header = [f"A warm frontier: {run['operations']:,} operations", "Share"]
        parts.append(table(header, [[group, f"{share:.0%}"] for group, share in shares]))
    rows = []
    for task, title in TASKS.items():
        if run := run_of(results, f"{task}/jaxmv"):
            stages = [run["stages"][stage] for stage in ("trace", "lower", "compile")]
            rows.append([title, *map(words.seconds, [*stages, run["first"] - sum(stages)])])
    if rows:
        parts.append(table(["First call", "Trace", "Lower", "Compile", "Run and the rest"], rows))
    return "\n\n".join(parts) or f"The profile was {NOT_RUN}."


def machines(results: Stored) -> str:
    """The hardware and versions, and which sections ran on which if they differ."""
    sections: dict[str, set[str]] = {}
    for name, job in results.items():
        sections.setdefault(job["machine"], set()).add(name.split("/")[0])
    return "\n\n".join(
        machine + (f" Sections: {', '.join(sorted(names))}." if len(sections) > 1 else "")
        for machine, names in sections.items()
    )


def blocks(results: Stored) -> dict[str, str]:
    """The generated parts of the docs page, by the name of their markers."""
    picture = "![Error against warm time](figures/benchmark.png)"
    return {
        "machine": machines(results),
        "comparison": comparison(results),
        "curves": f"{picture}\n\n{time_to_accuracy(results)}",
        "wins": wins(results),
        "targets": targets_table(results),
        "profile": profile(results),
    }


def figure(results: Stored) -> Figure | None:
    """Error against warm time, for a point and for a frontier."""
    if not any(curve(results, task, contender) for task in CURVES for contender in NAMES):
        return None
    result = Figure(figsize=(9.6, 4.4), layout="constrained")
    legend = {}
    for ax, task in zip(result.subplots(1, 2, sharex=True, sharey=True), CURVES, strict=True):
        for k, (contender, name) in enumerate(NAMES.items()):
            if runs := curve(results, task, contender):
                points = ([run[m] for run in runs] for m in ("warm", "error"))
                (legend[name],) = ax.loglog(*points, color=f"C{k}", marker="osv^D"[k], markersize=5)
        ax.set(title=TASKS[task], xlabel="Warm time (s)")
        ax.grid(True, alpha=0.3)
    result.axes[0].set_ylabel("Worst relative error in mean and std")
    result.legend(legend.values(), legend, loc="outside lower center", ncols=len(legend))
    return result
