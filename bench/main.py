"""Runs the benchmarks, and prints the rows of a Markdown table. docs/performance.md explains each."""

import argparse
import resource

from calls import setups, soak, throughput
from commits import decisions, writer
from fairness import fairness
from history import history
from overhead import overhead
from proofs import proofs
from refusals import refusals
from rig import Rig
from stats import stats
from upkeep import upkeep
from verifying import verifying
from witness import witness

ALL = (
    throughput,
    setups,
    overhead,
    writer,
    decisions,
    history,
    stats,
    proofs,
    witness,
    verifying,
    upkeep,
    refusals,
    fairness,
    soak,
)
PARTS = {part.__name__: part for part in ALL}

parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} [default: all]")
names = parser.parse_args().parts or list(PARTS)
if unknown := set(names) - set(PARTS):
    parser.error(f"there is no part {unknown.pop()}")

_, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
for name in names:
    with Rig() as rig:
        PARTS[name](rig)
