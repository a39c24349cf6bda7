"""The time to write out the copies of subnets, against their number.

python benchmarks/flattening_cost.py [RACKS ...]
"""

import sys
import time
from pathlib import Path

from srn.model import as_net
from srn.translators import load

RACKS = Path(__file__).parents[1] / "tests" / "subnets" / "racks.toml"

if __name__ == "__main__":
    net = load(RACKS)
    print("racks  transitions  CPU seconds")
    for racks in map(int, sys.argv[1:] or (25, 125, 1000)):
        began = time.process_time()
        flat = as_net(net, {"racks": racks})
        print(f"{racks:5}  {len(flat.transitions):11}  {time.process_time() - began:11.2f}")
