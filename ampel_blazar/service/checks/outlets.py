"""Whether the outlets have their secrets, and take a test notice."""

from collections.abc import Iterator

from ampel_blazar.broker import find_secret
from ampel_blazar.channel import Channel
from ampel_blazar.core import now_mjd
from ampel_blazar.notices import example_notice, outlet_openers
from ampel_blazar.service.checks.result import CheckResult, guarded


def check_outlets(channel: Channel, *, send_test: bool) -> Iterator[CheckResult]:
    notice, openers = example_notice(channel, now_mjd()), outlet_openers(channel, find_secret)

    def check(name: str) -> Iterator[CheckResult]:
        outlet = openers[name]()
        if send_test:
            outlet.send(notice)
        found = f"sent {notice.name}" if send_test else "it has its URL; --send-test tries that"
        yield CheckResult(f"outlet {name}", "ok", found)

    for name in openers:
        # The disk and the brokers have checks of their own.
        if send_test or not name.startswith(("files", "kafka")):
            yield from guarded(f"outlet {name}", check(name))
    publish = channel.publish
    if (
        publish.kafka
        and publish.kafka.gcn
        and not (publish.notice_version == 2 and publish.schema_url)
    ):
        fix = "Set notice_version: 2 and schema_url, as `ampel-blazar schema` says"
        yield CheckResult("schema", "warning", f"these notices follow no schema of GCN's. {fix}")
