site_name: spectraq
site_description: Simulate queueing systems, solve them analytically, and see how far the two differ
strict: true
use_directory_urls: false
hooks: [manual/hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false  # Web fonts would be fetched from another site.
  icon: { logo: material/chart-bell-curve-cumulative }
  palette: { primary: blue grey, accent: blue }
  features: [navigation.sections, navigation.footer, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Start here: index.md
  - Tutorials:
      - Validate your own approximation: tutorial-approximation.md
      - Study a network: tutorial-network.md
      - Make the figure: tutorial-figure.md
      - Gallery of examples: gallery.md
  - How-to guides:
      - Coming from SimPy, Ciw or LINE: other-tools.md
      - jmt.md
      - your-own-method.md
      - studies.md
      - plans.md
      - clusters.md
      - random-networks.md
      - figures.md
      - measured-data.md
      - distributions.md
      - classes.md
      - flow-control.md
      - transients.md
      - response-times.md
      - galerkin.md
      - diagnosis.md
      - unlike-processors.md
      - terminals.md
      - availability.md
      - dispatching.md
      - papers.md
  - Reference:
      - scenarios.md
      - commands.md
      - methods.md
      - general-methods.md
      - data-files.md
      - event-log.md
      - python.md
      - api.md
      - benchmarks.md
  - Explanation:
      - statistics.md
      - stopping.md
      - bands.md
      - stability.md
      - single-station.md
      - response-methods.md
      - exact-networks.md
      - decompositions.md
      - galerkin-method.md
      - amva.md
      - bounds.md
      - atlas.md
      - beyond.md
      - code-map.md
