"""Whether Redis takes writes, and whether it is set up to keep them."""

from typing import Any

from .._errors import Unavailable
from .link import Link


async def probe(link: Link) -> None:
    """Raises unless Redis would take a write. XX on a missing key writes nothing."""
    slots = range(16 if link.clustered else 1)
    await link.send_all([("SET", f"trimtab:probe:{slot}", "", "XX") for slot in slots])


async def risky_settings(link: Link) -> list[str]:
    async def ask(client: Any) -> list[dict[str, str]]:
        targets = [{"target_nodes": n} for n in client.get_primaries()] if link.clustered else [{}]
        return [
            await client.config_get("append*", **target)
            | await client.config_get("maxmemory-policy", **target)
            for target in targets
        ]

    try:
        nodes = await link.use(ask)
    except Unavailable:
        return [
            "Redis would not show its settings: check maxmemory-policy and persistence yourself"
        ]
    risks = set()
    for config in nodes:
        if (policy := config.get("maxmemory-policy")) != "noeviction":
            risks.add(
                f"Redis has maxmemory-policy {policy} and may evict schedules: use noeviction"
            )
        if config.get("appendonly") != "yes":
            risks.add(
                "Redis has appendonly no: a restart loses every write since its last snapshot"
            )
        elif (fsync := config.get("appendfsync")) != "always":
            risks.add(f"Redis has appendfsync {fsync}: a power cut can lose acknowledged writes")
    return sorted(risks)
