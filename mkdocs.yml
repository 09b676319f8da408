# The manual as a site. scripts/site builds it.
site_name: jaxcd
site_description: Simulate and optimize the continuous distribution of entanglement in quantum networks
site_dir: build/site
use_directory_urls: false  # so that it can be read from a folder, with no server

theme:
  name: readthedocs
  navigation_depth: 2
extra_css:
  - site.css
hooks:
  - scripts/site_notebooks.py

markdown_extensions:
  - pymdownx.superfences  # code blocks inside lists
  - pymdownx.highlight:
      use_pygments: false
  - toc:
      permalink: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - tutorial.md
  - glossary.md
  - Guides:
      - guides/best-q.md
      - guides/hardware.md
      - guides/protocol.md
      - guides/improve.md
      - guides/cut.md
      - guides/own-policy.md
      - guides/gpu-and-cluster.md
  - Notebooks:
      - examples/paper_study.md
      - examples/own_objective.md
      - examples/testbed.md
  - Topics:
      - model.md
      - requests.md
      - slow-hardware.md
      - least-hardware.md
      - planning.md
      - protocols.md
      - scans.md
      - cuts.md
      - events.md
      - own-measures.md
      - gradients.md
      - statistics.md
      - files.md
      - performance.md
  - Comparisons and studies:
      - paper.md
      - related.md
      - surfnet.md
  - Reference:
      - reference.md
      - commands.md
      - python.md
      - upgrading.md
      - architecture.md
