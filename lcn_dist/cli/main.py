"""The `lcn` command: its subcommands, and how failures become exit statuses."""

import os
import sys
from typing import NoReturn

import click

from lcn_dist.cli import channel_commands, fit_commands, link_commands
from lcn_dist.cli.demo_command import demo
from lcn_dist.cli.evaluate_command import evaluate
from lcn_dist.cli.fit_commands import EXIT_RESUMABLE
from lcn_dist.cli.import_command import import_command
from lcn_dist.cli.output import escape_what_output_cannot_encode, printable
from lcn_dist.cli.simulate_commands import simulate
from lcn_dist.errors import InputError, LcnError, with_flags
from lcn_dist.storage.redaction import with_public_urls
from lcn_dist.version import __version__

EXIT_FAILURE, EXIT_MISTAKE = 1, 2


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="lcn-dist")
def lcn() -> None:
    """Find overlapping communities and missing links in graphs of any size."""


for command in (demo, import_command, evaluate, simulate):
    lcn.add_command(command)
for module in (fit_commands, link_commands, channel_commands):
    for command in module.COMMANDS:
        lcn.add_command(command)


def _fail(message: object, status: int) -> NoReturn:
    click.echo(printable(with_public_urls(str(message))), err=True)
    sys.exit(status)


def main(arguments: list[str] | None = None) -> NoReturn:
    escape_what_output_cannot_encode()
    try:
        sys.exit(lcn.main(arguments, prog_name="lcn", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(EXIT_MISTAKE)
    except click.UsageError as error:
        name = error.ctx.command_path if error.ctx else "lcn"
        _fail(f"Error: {error.format_message()} See `{name} --help`.", EXIT_MISTAKE)
    except InputError as error:
        _fail(f"Error: {with_flags(error)}", EXIT_MISTAKE)
    except (LcnError, OSError) as error:
        if os.environ.get("LCN_DEBUG"):
            raise
        _fail(f"Error: {with_flags(error)}", EXIT_FAILURE)
    except MemoryError:
        _fail("Error: Out of memory. Pass a --memory-limit that is really free, and repeat.", EXIT_FAILURE)
    except click.Abort as abort:
        if isinstance(abort.__cause__, EOFError):  # Click takes it for Ctrl-D, but nothing here prompts.
            raise abort.__cause__ from None
        _fail("Interrupted. Repeat the command to continue.", EXIT_RESUMABLE)
