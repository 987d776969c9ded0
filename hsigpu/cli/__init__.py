"""The command line. Its modules import NumPy only once a command runs, so that help is quick."""

import copy
import gc
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from hsigpu import __version__
from hsigpu._errors import InputError, Notice
from hsigpu.cli.commands import (
    analyze,
    doctor,
    hfba,
    information,
    learning,
    mapping,
    methods,
    preparation,
    trials,
)
from hsigpu.cli.console import say_error, show_warning

_PLAIN: dict[str, Any] = {
    "no_args_is_help": True,
    "rich_markup_mode": None,
    "add_completion": False,
}
app = typer.Typer(
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    **_PLAIN,
)
hfba_app = typer.Typer(help="Train and apply hierarchical foreground/background models.", **_PLAIN)
hfba_app.command()(hfba.train)
hfba_app.command()(hfba.apply)

for function in (
    trials.demo, information.info, analyze.analyze, analyze.explore, methods.mnf, methods.ppi,
    methods.endmembers, methods.unmix, methods.classify, methods.detect, mapping.mesma,
    mapping.mtmf, mapping.features, mapping.continuum, mapping.gas, learning.train, learning.assess,
    learning.kmeans, preparation.savgol, preparation.index, preparation.empirical_line,
):  # fmt: skip
    app.command()(function)
app.command("map")(analyze.map_material)
app.add_typer(hfba_app, name="hfba")
for function in (trials.study, trials.bench, doctor.doctor):
    app.command()(function)


@app.callback(invoke_without_command=True)
def _top(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Hyperspectral image analysis on the CPU or an NVIDIA GPU. Start with: hsigpu demo"""
    if version:
        print(f"hsigpu {__version__}")
        raise typer.Exit


def _app_for(words: list[str]) -> typer.Typer:
    """With only the command that is named, if one is: Typer builds all their options first."""
    named = [
        command
        for command in app.registered_commands
        if [command.name or getattr(command.callback, "__name__", "").replace("_", "-")]
        == words[:1]
    ]
    if not named:
        return app
    narrowed = copy.copy(app)
    narrowed.registered_commands, narrowed.registered_groups = named, []
    return narrowed


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 for bad input, 1 for other failures and 130 after Ctrl-C."""
    if arguments is None:  # unwinding removes partial files
        gc.freeze()  # what is loaded by now lives to the end, and need not be searched for cycles
        gc.set_threshold(20_000)  # nor, so often, need what the command imports
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        for stream in (sys.stdout, sys.stderr):
            getattr(stream, "reconfigure", dict)(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", Notice)
        warnings.showwarning = show_warning
        try:
            words = sys.argv[1:] if arguments is None else arguments
            _app_for(words)(arguments, prog_name="hsigpu")
        except (InputError, MemoryError, OSError) as error:
            say_error(error)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt:
            sys.exit(130)
        finally:
            if arguments is None:
                gc.freeze()  # spares the exit a search of all that was imported
