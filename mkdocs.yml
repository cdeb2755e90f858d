site_name: repsweep
theme: { name: readthedocs, highlightjs: false }
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            filters: ["!^_", "!^model_config$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Tutorials: [pypsa.md, functions.md, own-data.md, own-model.md]
  - How to: [which-method.md, clusters.md, analysis.md, debugging.md]
  - Reference: [study.md, methods.md, commands.md, api.md, store.md, europe.md, eoles.md, energyscope.md, glossary.md]
  - Background: [segments.md, refined.md, projection.md, solver.md, performance.md, paper.md, contributing.md]
