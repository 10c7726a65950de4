"""Every benchmark of the mapper, as the tables and the picture of docs/benchmarks/mapping.md."""

from tests.cluster import ROOT

from . import mapping, scale, strategies

mapping.main(["--picture", str(ROOT / "docs" / "benchmarks" / "profiles.png")])
mapping.main(["--suites", "ranks", "tasks", "--threads", "2", "--seeds", "1"])
strategies.main()
scale.main()
