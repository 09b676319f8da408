# The manual as a site. scripts/site builds it.
site_name: jaxcd
site_description: A batched Monte Carlo simulator and optimizer of continuous entanglement distribution in quantum networks
site_dir: build/site
use_directory_urls: false  # so that it can be read from a folder, with no server

theme:
  name: readthedocs
  navigation_depth: 2
extra_css:
  - site.css
hooks:
  - scripts/site_formulas.py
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
  - sharp-bits.md
  - gallery.md
  - glossary.md
  - Questions:
      - optimizing.md
      - slow-hardware.md
      - planning.md
      - least-hardware.md
      - scans.md
      - cuts.md
      - protocols.md
      - events.md
  - Notebooks:
      - examples/paper_study.md
      - examples/own_objective.md
      - examples/testbed.md
  - Rules and methods:
      - model.md
      - requests.md
      - gradients.md
      - statistics.md
      - files.md
      - performance.md
  - Comparisons:
      - paper.md
      - related.md
  - Reference:
      - reference.md
      - commands.md
      - python.md
      - upgrading.md
      - architecture.md
