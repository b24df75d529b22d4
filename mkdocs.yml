# The manual's site. scripts/docs builds it.
site_name: gpuprop
strict: true  # any warning fails the build
use_directory_urls: false  # so that the pages also open as files
exclude_docs: |
  /site/*.py
  /site/*.txt
  __pycache__/
not_in_nav: |
  /configs/
watch: [README.md, CONTRIBUTING.md]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # nothing is fetched from the network
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [site/style.css]
hooks: [docs/site/hooks.py]
plugins:
  - search:
      separator: '[\s\-,:=()\[\]"/]+|\.(?!\d)'  # so that "fit" finds gp.fit, and "resume" finds --resume
markdown_extensions:
  - attr_list
  - def_list
  - md_in_html
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

nav:
  - Overview: index.md
  - Tutorials: [tutorials/tracker.md, tutorials/telescope.md, tutorials/gdml.md, tutorials/own-fit.md]
  - Tracking: [conventions.md, propagation.md, navigation.md, simulation.md, fitting.md, alignment.md]
  - Your experiment: [detectors.md, volumes.md, fields.md, materials.md, inputs.md]
  - Running: [command-line.md, backends.md, performance.md]
  - Reference: [reference/python.md, reference/commands.md, reference/readers.md, file-format.md]
  - How it works: [method.md, validation.md, architecture.md, contributing.md]
