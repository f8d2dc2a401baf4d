site_name: eqf-torch
site_description: The Equivariant Filter as a PyTorch layer
use_directory_urls: false
exclude_docs: |
  components.py
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]
extra_css: [style.css]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false  # so that nothing is loaded from another host
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}

plugins:
  - search:
      separator: '[\s\-,:;.()\[\]"/]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warnings: false}  # one entry may describe several arguments
            docstring_section_style: list
            filters: ["!^_"]
            line_length: 86
            group_by_category: false
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Guide:
      - index.md
      - concepts.md
      - your-own-data.md
      - sensors.md
      - fitting.md
      - training.md
      - networks.md
      - export.md
  - Examples:
      - examples/navigation.md
      - examples/attitude.md
      - examples/vio.md
      - examples/landmarks.md
      - your-own-system.md
  - Background:
      - results.md
      - mathematics.md
      - compiler.md
      - data/README.md
      - architecture.md
  - Reference:
      - reference/commands.md
      - reference/filter.md
      - reference/models.md
      - reference/systems.md
      - reference/groups.md
      - reference/recordings.md
      - reference/training.md
