import argparse
import os
import platform

from benchmarks import scale, speed, workers

PARTS = {"speed": speed.measure, "scale": scale.measure, "ray": workers.measure}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("parts", nargs="*", metavar="PART", help="speed, scale or ray; the first two by default")
parts = parser.parse_args().parts or ["speed", "scale"]
if unknown := set(parts) - set(PARTS):
    parser.error(f"there is no part {unknown.pop()!r}")

print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores\n")
print("| Measure | Target | Measured |\n| --- | --- | --- |")
for part in parts:
    for row in PARTS[part]():
        print("| " + " | ".join(row) + " |", flush=True)
