"""Kafka's tools, as far as a plan's script uses them, on a cluster that is one JSON file.

Usage: python paper_tools.py STATE TOOL ARGUMENTS
"""

import json
import re
import sys
from pathlib import Path

RATE = "leader.replication.throttled.rate"


def value_of(flag):
    return sys.argv[sys.argv.index(flag) + 1]


def reassign(state):
    if "--list" in sys.argv:
        print(
            "x-0: replicas: 1,2. adding: 2."
            if state.get("other")
            else "No partition reassignments found."
        )
        return
    wave = json.loads(Path(value_of("--reassignment-json-file")).read_text())["partitions"]
    wanted = {f"{each['topic']}-{each['partition']}": each["replicas"] for each in wave}
    if "--execute" in sys.argv:
        state["log"].append(Path(value_of("--reassignment-json-file")).stem)
        state["moving"] = wanted
        if "--throttle" in sys.argv:
            state["rates"] = dict.fromkeys("123", value_of("--throttle"))
        return
    for name, replicas in wanted.items():
        now, then = (",".join(map(str, own)) for own in (state["layout"][name], replicas))
        if name in state["moving"]:
            print(f"Reassignment of partition {name} is still in progress.")
        elif now == then:
            print(f"Reassignment of partition {name} is completed.")
        else:
            print(
                f"There is no active reassignment of partition {name},"
                f" but replica set is {now} rather than {then}."
            )
    if not (state["moving"] or state.get("other") or "--preserve-throttles" in sys.argv):
        print("Clearing broker-level throttles on brokers 1,2,3")
        state["rates"] = {}
    if state["moving"] and state.pop("other_begins", False):
        state["other"] = True
    if state["moving"] and state["log"][-1:] == [state.get("cancel")]:
        del state["cancel"]
    else:
        state["layout"] |= state["moving"]
    state["moving"] = {}


def configs(state):
    if "--alter" in sys.argv:
        name = value_of("--entity-name")
        if "--delete-config" in sys.argv:
            state["rates"].pop(name, None)
        elif value_of("--entity-type") == "brokers":
            state["rates"][name] = re.search(r"\d+", value_of("--add-config"))[0]
            state.setdefault("set", []).append(state["rates"][name])
    elif "--all" in sys.argv:
        print("All configs for broker 1 are:\n  log.segment.delete.delay.ms=20000 sensitive=false")
    elif value_of("--entity-type") == "brokers":
        for broker, rate in state["rates"].items():
            print(f"Dynamic configs for broker {broker} are:\n  {RATE}={rate} sensitive=false")
        print(f"Default configs for brokers in the cluster are:\n  {RATE}=1 sensitive=false")


def main():
    state, tool = json.loads(Path(sys.argv[1]).read_text()), sys.argv[2]
    if tool == "reassign-partitions":
        reassign(state)
    elif tool == "configs":
        configs(state)
    else:
        state["log"].append(tool if tool != "sleep" else f"sleep {sys.argv[3]}")
    Path(sys.argv[1]).write_text(json.dumps(state))


main()
