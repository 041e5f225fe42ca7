from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.terminal import note, print_table
from swipt_experiments.solutions.completeness import Run
from swipt_experiments.solutions.proofs import PROOF_FILES, Verdict, check_record, read_records
from swipt_gym import InputError
from swipt_gym.internal import files

_MOST_FAILURES_SHOWN = 10


def _proof_file(path: Path) -> Path:
    found = [file for file in (path, *(path / name for name in PROOF_FILES)) if file.is_file()]
    if not found:
        raise InputError(
            f"{path} is neither a file nor a folder with one of {', '.join(PROOF_FILES)}. "
            "`swipt-gym solve --certificates` writes them."
        )
    if len(found) > 1:
        raise InputError(f"{path} holds both {found[0].name} and {found[1].name}. Name one.")
    return found[0]


def _print_verdicts(path: Path, verdicts: list[Verdict]) -> None:
    gaps: dict[tuple[str, str], list[float]] = {}
    for one in verdicts:
        claim = one.objective + ", with α fixed" * one.is_restricted
        gap = (one.proven_bound - one.value) / max(abs(one.proven_bound), 1.0)
        gaps.setdefault((one.status, claim), []).append(gap)
    rows = [(*kind, f"{len(own):,}", f"{max(own):.1e}") for kind, own in gaps.items()]
    print_table(f"Verified in {path}", ("Status", "Bound on", "Slots", "Worst proven gap"), rows)


def verify(
    path: Annotated[
        Path, Argument(help="A folder that `solve --certificates` wrote, or its file.")
    ],
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Check each slot's allocation and the proof of its bound, with none of the oracle's code.

    It also checks that no slot is lost or repeated, and that any CSV files hold what is proven. It
    exits 1 if anything fails, and says why.

    Example: `swipt-gym solve --slots 100 --certificates --out runs/proofs`, and then
    `swipt-gym verify runs/proofs`
    """
    destination = folders.prepare(out, ["verified.json"], force) if out else None
    path, verdicts = _proof_file(path), []
    failures: list[str] = []
    run = Run(path)
    for row, record in enumerate(read_records(path)):
        try:
            verdicts.append(check_record(record, run.solve_options))
            run.add(record)
        except InputError as error:
            failures.append(f"Row {row} fails. {error}")
    if not verdicts and not failures:
        raise InputError(f"{path} holds no slots.")
    count = f"{len(failures):,} of {len(failures) + len(verdicts):,} slots are not proven."
    summary = (
        count if failures else "The slots that are listed are proven, but not the run as a whole."
    )
    failures = failures or list(run.faults())
    result = output.stamped({"verified": [v._asdict() for v in verdicts], "failures": failures})
    if json:
        print(files.json_text(result), end="")
    elif verdicts:
        _print_verdicts(path, verdicts)
    if destination:
        with destination.writing() as new:
            output.write_json(new / "verified.json", result)
    for failure in failures[:_MOST_FAILURES_SHOWN]:
        note(failure)
    if failures:
        note(f"Error: {summary}")
        raise Exit(1)
