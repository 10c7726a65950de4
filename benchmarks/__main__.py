"""Every benchmark of the mapper, as the tables and the picture of docs/benchmarks.md."""

from tests.cluster import ROOT

from . import mapping, scale, schedules

mapping.main(["--picture", str(ROOT / "docs" / "profiles.png")])
mapping.main(["--suites", "ranks", "tasks", "--threads", "2", "--seeds", "1"])
schedules.main()
scale.main()
