"""Runs every module here that has a `run()`, which yields Figures."""

import argparse
import importlib
import pkgutil

import benchmarks

names = [m.name for m in pkgutil.iter_modules(benchmarks.__path__) if m.name != "__main__"]
parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Run the benchmarks.")
parser.add_argument("name", nargs="*", help=f"by default all: {', '.join(names)}")
chosen = parser.parse_args().name
for name in set(chosen) - set(names):
    parser.error(f"there is no benchmark {name}. --help lists them.")

missed = 0
for name in chosen or names:
    if run := getattr(importlib.import_module(f"benchmarks.{name}"), "run", None):
        print(f"\n{name}")
        for figure in run():
            verdict = "met" if figure.met else "MISSED"
            target = f"{figure.wanted} {figure.target:g}: {verdict}" if figure.wanted else ""
            print(f"  {figure.what:<62}{figure.value:>10.3g} {figure.unit:<6}{target}", flush=True)
            missed += not figure.met
print(f"\n{missed} targets missed" if missed else "\nAll targets met")
