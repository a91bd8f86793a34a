site_name: distsp
site_description: An MPI-parallel solver for large stochastic programs, with certified gaps
site_dir: build/site
use_directory_urls: false # so that the site also opens from disk
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # which would come from another host
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            show_signature_annotations: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            group_by_category: false
            members_order: source
            filters: ["!^_"]

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/farmer.md
      - tutorials/pypsa.md
  - How-to guides:
      - how-to/mpi-sppy.md
      - how-to/choosing.md
      - how-to/evaluation.md
      - how-to/prices.md
      - how-to/infeasibility.md
      - how-to/warm-starts.md
      - how-to/long-horizons.md
      - how-to/clusters.md
      - how-to/container.md
      - how-to/speed-up-tables.md
  - Reference:
      - reference/options.md
      - reference/inputs.md
      - reference/python.md
      - reference/api.md
      - reference/run-file.md
      - reference/performance.md
      - reference/papers.md
  - Explanation:
      - explanation/certificates.md
      - explanation/numerics.md
      - explanation/portfolio.md
      - explanation/hedging.md
      - explanation/lagrangian.md
      - explanation/heuristics.md
      - explanation/benders.md
      - explanation/tree-search.md
      - explanation/sddp.md
      - explanation/sd.md
      - explanation/interior-point.md
      - explanation/splitting.md
      - explanation/solvers.md
      - explanation/architecture.md
