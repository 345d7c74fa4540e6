"""The `apnealab` command. Each command imports what it needs, so that --help is quick."""

from typing import Annotated

from typer import Exit, Option

from apnealab.cli import clinic, score, site, wearable, workspace
from apnealab.core import command


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"apnealab {version('apnealab')}")
        raise Exit


def _before_any_command(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version, and exit.")] = False,
) -> None:
    """Take the options that belong to no command."""


def main() -> None:
    """Run the command that the arguments name."""
    on_the_patient = command.group(
        wearable.build,
        wearable.simulate,
        wearable.sync,
        wearable.episodes,
        wearable.demo,
        summary="Detect apnea on a Raspberry Pi Pico, and send its nights to a hospital.",
    )
    at_the_hospital = command.group(
        clinic.serve,
        clinic.admit,
        clinic.dismiss,
        clinic.new_key,
        clinic.enrol,
        clinic.set_gain,
        clinic.revoke,
        clinic.consent,
        clinic.nights,
        clinic.fetch,
        clinic.add_scoring,
        clinic.export,
        clinic.log,
        summary="The hospital's side of the wearable.",
    )
    commands = workspace.init, score.score, site.assess, site.adapt, score.onnx, workspace.audit, workspace.check
    app = command.group(*commands, summary="A reproducible study of sleep-apnea detection.")
    app.command(hidden=True)(workspace.stage)
    app.callback()(_before_any_command)
    app.add_typer(on_the_patient, name="wearable")
    app.add_typer(at_the_hospital, name="clinic")
    command.run_app(app)
