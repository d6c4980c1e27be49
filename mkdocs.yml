site_name: num-ics
site_dir: build/manual
strict: true
use_directory_urls: false # so that the pages open from disk
hooks: [tools/manual_site.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # or every page would fetch web fonts
  features: [navigation.sections, content.code.copy]

extra_css: [manual.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            preload_modules: [coordinator, sites]
            extensions: [tools/manual_site.py:ResultTables]
            filters: ["!^_", "^__call__$"]
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Guides:
      - guide-vaccine.md
      - guide-fires.md
      - guide-cluster.md
      - tutorial.md
  - The method:
      - method.md
      - market.md
      - in-time.md
      - mixing.md
  - Models:
      - solvers.md
      - The fireline model: fireline.md
      - fire-behaviour.md
      - The seir model: seir.md
      - The epidemic model: epidemic.md
      - The wildfire model: wildfire.md
      - The spread model: spread.md
      - The lattice model: lattice.md
      - The demand model: demand.md
      - learning.md
      - mpc.md
      - own-site.md
      - starsim.md
  - Reference:
      - scenario.md
      - calendar.md
      - many-sites.md
      - seasons.md
      - files.md
      - published-tables.md
      - graphs.md
      - maps.md
      - commands.md
      - studies.md
      - api.md
      - results.md
      - reports.md
      - clusters.md
  - Background:
      - figures.md
      - papers.md
      - architecture.md
