site_name: sharedmap-mpi
site_dir: build/site
use_directory_urls: false # so that it can be read without a server
theme:
  name: readthedocs
  highlightjs: false # it would be loaded from the internet
hooks: [scripts/flag_tables.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/will-my-job-gain.md
      - guides/install.md
      - guides/slurm.md
      - guides/hybrid-and-gpu.md
      - guides/openfoam.md
      - guides/cray.md
      - guides/clouds-and-training.md
      - guides/mpi4py.md
      - guides/c-and-fortran.md
      - guides/site.md
      - guides/not-placed.md
  - Reference:
      - reference/commands.md
      - reference/launchers.md
      - reference/profiling.md
      - reference/recorder.md
      - reference/machines.md
      - reference/probe.md
      - reference/formats.md
      - reference/evaluate.md
      - reference/report.md
      - reference/python-api.md
  - Explanation:
      - explanation/concepts.md
      - explanation/algorithm.md
      - explanation/time.md
      - explanation/architecture.md
      - explanation/development.md
      - Benchmarks:
          - benchmarks/index.md
          - benchmarks/applications.md
          - benchmarks/campaigns.md
          - benchmarks/mapping.md
          - benchmarks/simulated.md
          - benchmarks/order.md
          - benchmarks/wrapper.md
          - benchmarks/recording.md
          - benchmarks/reorder.md
          - benchmarks/reading.md
