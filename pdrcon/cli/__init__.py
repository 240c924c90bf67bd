"""The ``pdrcon`` command. Results go to stdout; progress, timings and notices go to stderr."""

import atexit
import gc
import io
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from pdrcon import __version__
from pdrcon.base.errors import ConvergenceWarning, InputError, NoSolutionError, Notice
from pdrcon.base.interrupts import tidy_exit
from pdrcon.base.parallel import using_the_cores
from pdrcon.cli import demo, estimate, infer, inspect, verify

_INTERRUPTED = 130  # Exit code 1 means that a fit did not converge.
_OBJECTS_PER_COLLECTION = 100_000

_JOBS = {
    "From a table to a report": (estimate.learn, inspect.inspect, infer.confirm),
    "Other tests of differences": (infer.swap_test, infer.edge_differences, infer.wald),
    "The paper's methods": (
        estimate.select,
        estimate.fit,
        infer.classes,
        infer.stability,
        estimate.ebic,
        estimate.backward_search,
    ),
    "Verifying solvers": (verify.verify, verify.export, verify.bench),
    "Trying it out": (demo.demo, demo.simulate),
}


class _BadInput(click.ClickException):
    exit_code = 2


class _Group(click.Group):
    """Turns the library's errors and warnings into one line each."""

    def main(self, *args: Any, **options: Any) -> Any:
        # Our patterns match columns and problems, and never files.
        options.setdefault("windows_expand_args", False)
        return super().main(*args, **options)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for job, commands in _JOBS.items():
            with formatter.section(job):
                formatter.write_dl(
                    [(str(x.name), (x.help or "").partition("\n")[0]) for x in commands]
                )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["command"] = shlex.join(["pdrcon", *args])
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # No label may stop the output.
                stream.reconfigure(errors="backslashreplace")
        with tidy_exit(), using_the_cores(), _collecting_seldom(), warnings.catch_warnings():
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


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Spare a command most searches for garbage, which mainly walk through imported modules."""
    before = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*before)
        atexit.register(gc.freeze)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    click.echo(f"{'Notice' if category is Notice else 'Warning'}: {message}", err=True)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pdrcon")
def main() -> None:
    """Gaussian graphical models for paired data."""


for _commands in _JOBS.values():
    for _command in _commands:
        main.add_command(_command)
