"""The `--listen` option of `serve` and `gateway`."""

from argparse import Namespace

from django.core.management import CommandError, CommandParser

from gateway.links.link import LinkError
from gateway.links.urls import DEFAULT_LINK, FORMS, make_links
from gateway.service import GatewayService
from gateway.spool import SpoolError


def add_listen(parser: CommandParser) -> None:
    parser.add_argument(
        "--listen",
        action="append",
        metavar="URL",
        help=f"a link, as often as needed: {FORMS} (default: {DEFAULT_LINK})",
    )


def link_urls(options: Namespace) -> list[str]:
    return options.listen or [DEFAULT_LINK]


def open_gateway(options: Namespace) -> GatewayService:
    try:
        return GatewayService(make_links(link_urls(options)))
    except (LinkError, SpoolError) as error:
        raise CommandError(error) from None
