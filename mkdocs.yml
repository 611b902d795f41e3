site_name: msdcore
theme:
  name: readthedocs
  highlightjs: false  # it would load from the network

nav:
  - Start:
      - First lists: index.md
      - From pyversity or LangChain: migrating.md
  - How to:
      - Choose the setting: tuning.md
      - Re-rank in Spark or pandas: spark.md
      - Use the whole catalog: catalog.md
      - Evaluate and report: evaluation.md
      - Run a nightly job: job.md
      - Schedule with Airflow: airflow.md
      - Run on a cluster: clusters.md
      - Size a cluster: sizing.md
      - Compile ahead of time: compiling.md
      - Add a rule or a distance: extending.md
  - Reference:
      - Policy and result: policy.md
      - Distances: distances.md
      - Rules: rules.md
      - The list as a page: order.md
      - Rules by user and by night: groups.md
      - Limits across all lists: exposure.md
      - Inputs and limits: inputs.md
      - Publishing: publishing.md
      - Python API: reference.md
  - Method:
      - The method: method.md
      - Proven optima: exact.md
      - Architecture: architecture.md
      - Benchmarks: benchmarks.md
      - List quality: quality.md

# Under --strict, each warning fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - .ci/mkdocs_links.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            show_source: false
            show_bases: false
            members: false
