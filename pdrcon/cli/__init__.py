"""The ``pdrcon`` command. Results go to stdout; progress, timings and notices go to stderr."""

import io
import shlex
import sys
import warnings
from typing import Any

import click

from pdrcon import __version__
from pdrcon.base.errors import ConvergenceWarning, InputError, NoSolutionError, Notice
from pdrcon.base.interrupts import tidy_exit
from pdrcon.cli import bench, demo, estimate, infer, inspect, simulate, verify

_INTERRUPTED = 130  # Exit code 1 means that a fit did not converge.


class _BadInput(click.ClickException):
    exit_code = 2


class _Group(click.Group):
    """Turns the library's errors and warnings into one line each."""

    def main(self, *args: Any, **options: Any) -> Any:
        # Our patterns match columns and problems, and never files.
        options.setdefault("windows_expand_args", False)
        return super().main(*args, **options)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["command"] = shlex.join(["pdrcon", *args])
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # No label may stop the output.
                stream.reconfigure(errors="backslashreplace")
        with tidy_exit(), warnings.catch_warnings():
            for category in (Notice, ConvergenceWarning):
                warnings.simplefilter("default", category)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except KeyboardInterrupt:
                click.echo("\nInterrupted.", err=True)
                ctx.exit(_INTERRUPTED)
            except (InputError, NoSolutionError, ModuleNotFoundError, OSError) as error:
                raise _BadInput(str(error)) from None
            except MemoryError as error:
                raise _BadInput(
                    f"Out of memory. {error} Use fewer variables or subjects."
                ) from None


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    click.echo(f"{'Notice' if category is Notice else 'Warning'}: {message}", err=True)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pdrcon")
def main() -> None:
    """Gaussian graphical models for paired data."""


for _module in (bench, demo, estimate, infer, inspect, simulate, verify):
    for _value in vars(_module).values():
        if isinstance(_value, click.Command):
            main.add_command(_value)
