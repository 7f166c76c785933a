import ipaddress
from contextlib import suppress

import click

from autores._cli import options
from autores._inspection.dashboard import dashboard_server


@click.command("dashboard")
@options.db
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--port", default=8080, show_default=True, type=click.IntRange(0, 65535), help="0 for any."
)
def command(db: str | None, host: str, port: int) -> None:
    """Browse the stored trials with optuna-dashboard, until Ctrl-C.

    It shows a copy, made when it starts, so nothing done there changes the database.
    """
    with dashboard_server(db, host, port) as server, suppress(KeyboardInterrupt):
        address, port = server.socket.getsockname()
        if not ipaddress.ip_address(address).is_loopback:
            click.echo("Warning: there is no login, so all who can connect see it.", err=True)
        click.echo(f"Serving on http://{address}:{port}/ until Ctrl-C.")
        server.serve_forever()
