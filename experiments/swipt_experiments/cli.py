"""The command's entry point: its subcommands, and how errors and warnings reach the user."""

import sys
import warnings
from typing import Any

import typer

import swipt_gym
from swipt_experiments.commands import (
    bench,
    calibrate,
    channels,
    compile,
    demo,
    evaluate,
    export,
    figures,
    solve,
    sweep,
    train,
    verify,
)
from swipt_experiments.console.folders import claiming
from swipt_experiments.console.libraries import AGENT_LIBRARIES
from swipt_experiments.console.streams import unfailing_streams
from swipt_experiments.console.terminal import note
from swipt_gym import InputError

app = typer.Typer(
    help="Secure wireless information and power transfer, scored against a proven optimum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for command in (
    demo.demo,
    solve.solve,
    verify.verify,
    calibrate.calibrate,
    train.train,
    evaluate.evaluate,
    figures.figures,
    sweep.sweep,
    channels.channels,
    export.export,
    bench.bench,
):
    app.command()(command)
app.command("compile")(compile.compile_kernels)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"swipt-gym {swipt_gym.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, help="Show it and exit."
    ),
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Exits 2 on bad input, 1 if a file cannot be written or a run fails, and 130 on Ctrl-C.

    Any other error is a fault of ours or of the user's own code, and shows its traceback.
    """
    said: set[str] = set()

    def warn_once(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            note(f"Warning: {message}")

    with unfailing_streams(), warnings.catch_warnings():
        warnings.showwarning = warn_once
        try:
            with claiming():
                # On Windows, Typer would turn a pattern such as amplitude_* into file names.
                app(arguments, prog_name="swipt-gym", windows_expand_args=False)
        except KeyboardInterrupt:
            sys.exit(130)
        except ModuleNotFoundError as error:
            if error.name not in AGENT_LIBRARIES:
                raise
            note(
                f"Error: Agents need torch and stable-baselines3, and {error.name} is missing. "
                "Install them with: pip install stable-baselines3"
            )
            sys.exit(2)
        except (InputError, OSError) as error:
            path = getattr(error, "filename", None)
            note(f"Error: {path}: {getattr(error, 'strerror', '')}." if path else f"Error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)
