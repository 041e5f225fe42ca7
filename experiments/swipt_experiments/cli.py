"""The command's entry point: its subcommands, and how errors and warnings reach the user."""

import sys
import warnings
from importlib import import_module
from typing import Any

import typer
from typer.core import TyperGroup

from swipt_experiments.console.streams import unfailing_streams

# Each is the function of that name, in the module of that name in `commands/`.
COMMANDS = {
    "demo": "Clone an agent from the oracle, and score it beside the baselines.",
    "solve": "Run the oracle on a scenario's slots, or on a recording's.",
    "verify": "Check the allocations and the proofs that `solve` wrote.",
    "calibrate": "Find demands that bind, and a penalty that makes them count.",
    "train": "Train an agent: by imitation, by the reward's gradient, and by RL.",
    "evaluate": "Score policies against the env's tightest bound, on the same slots.",
    "figures": "Draw the paper's figures and more, and check its claims.",
    "sweep": "Run a grid of scenarios × methods × seeds on Dask.",
    "channels": "Say what a channel file holds, and how to read it.",
    "export": "Write a Minari dataset of a policy, or an ONNX graph of an agent.",
    "bench": "Time the oracle, the envs and the agents, and count proven optima.",
    "compile": "Compile all the kernels now, so that later runs start at once.",
}
_STYLE: dict[str, Any] = {
    "add_completion": False,
    "pretty_exceptions_enable": False,
    "rich_markup_mode": "markdown",
}


class _LazyCommands(TyperGroup):
    """Imports only the subcommand that runs, so that `--help` need not wait for numba."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, _, arguments = super().resolve_command(ctx, args)
        module = import_module(f"swipt_experiments.commands.{name}")
        alone = typer.Typer(**_STYLE)
        alone.command(name)(getattr(module, str(name)))
        return name, typer.main.get_command(alone), arguments


app = typer.Typer(
    cls=_LazyCommands,
    help="Secure wireless information and power transfer, scored against a proven optimum.",
    no_args_is_help=True,
    **_STYLE,
)
for _name, _summary in COMMANDS.items():
    app.command(_name, help=_summary)(lambda: None)


def _print_version(asked: bool) -> None:
    if asked:
        from swipt_gym import __version__

        print(f"swipt-gym {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, help="Show it and exit."
    ),
) -> None:
    pass


def _run(arguments: list[str]) -> None:
    # On Windows, Typer would turn a pattern such as amplitude_* into file names.
    app(arguments, prog_name="swipt-gym", windows_expand_args=False)


def _run_subcommand(arguments: list[str]) -> None:
    """Exits 2 on bad input, and 1 if a file cannot be written or a run fails.

    Any other error is a fault of ours or of the user's own code, and shows its traceback.
    """
    from swipt_experiments.console.folders import claiming
    from swipt_experiments.console.libraries import AGENT_LIBRARIES
    from swipt_experiments.console.terminal import note
    from swipt_gym import InputError

    said: set[str] = set()

    def warn_once(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            note(f"Warning: {message}")

    try:
        with warnings.catch_warnings(), claiming():
            warnings.showwarning = warn_once
            _run(arguments)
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


def main(arguments: list[str] | None = None) -> None:
    """Exits 130 on Ctrl-C."""
    arguments = sys.argv[1:] if arguments is None else arguments
    run = _run_subcommand if COMMANDS.keys() & arguments else _run
    with unfailing_streams():
        try:
            run(arguments)
        except KeyboardInterrupt:
            sys.exit(130)
